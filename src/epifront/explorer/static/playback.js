// A button, a slider and a clock, which step through frames.

export class Playback {
  // A pass lasts for `seconds`, and then the last frame stays for the share `rest` of that.
  constructor(ids, { seconds, rest }, shown) {
    [this.slider, this.button, this.clock] = ids.map((id) => document.getElementById(id));
    Object.assign(this, { seconds, rest, shown, labels: [] });
    this.button.onclick = () => this.play(!this.playing);
    this.slider.oninput = () => {
      this.play(false);
      this.show(this.slider.valueAsNumber);
    };
    this.play(!matchMedia("(prefers-reduced-motion: reduce)").matches);
    setInterval(() => this.advance(), 50);
  }

  play(playing) {
    this.playing = playing;
    this.button.textContent = playing ? "Pause" : "Play";
    this.started = performance.now() - (this.labels.length ? (1000 * this.seconds * this.frame) / this.labels.length : 0);
  }

  advance() {
    const count = this.labels.length;
    if (!count || !this.playing || document.hidden) return;
    const share = ((performance.now() - this.started) / 1000 / this.seconds) % (1 + this.rest);
    const frame = Math.min(Math.floor(share * count), count - 1);
    if (frame !== this.frame) this.show(frame);
  }

  // The clock shows one of the `labels` for each frame.
  load(labels) {
    [this.labels, this.started, this.slider.max, this.clock.textContent] = [labels, performance.now(), Math.max(labels.length - 1, 0), ""];
    if (labels.length) this.show(this.playing ? 0 : Math.min(this.frame ?? labels.length >> 1, labels.length - 1));
  }

  show(frame) {
    if (!this.labels.length) return;
    this.frame = this.slider.value = frame;
    this.clock.textContent = this.labels[frame];
    this.shown(frame);
  }
}

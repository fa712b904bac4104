// Plays a simulation's frames, on a line or in the plane.

import { draw, element, explain, short } from "./charts.js";
import { Playback } from "./playback.js";

const COLORS = [[243, 241, 236], [254, 217, 118], [253, 141, 60], [227, 26, 28], [128, 0, 38]];
const PALETTE = Array.from({ length: 256 }, (_, level) => {
  const place = Math.sqrt(level / 255) * (COLORS.length - 1), k = Math.min(Math.floor(place), COLORS.length - 2);
  return [...COLORS[k].map((low, c) => low + (COLORS[k + 1][c] - low) * (place - k)), 255];
});

export const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));

export class Player {
  constructor(clicked) {
    [this.holder, this.caption] = ["film", "caption"].map((id) => document.getElementById(id));
    const shown = (frame) => (this.film.plane ? this.showPlane(frame) : this.showLine(frame));
    this.playback = new Playback(["frame", "play", "time"], { seconds: 6, rest: 0.15 }, shown);
    // The picture is redrawn between a press and its release, so a plain click would often be lost.
    this.holder.onpointerup = (event) => {
      const place = this.film && !event.button && this.locate(event);
      if (place && place.every((share) => Math.abs(share) <= 0.5)) clicked(place);
    };
  }

  load(film) {
    for (const field of film.fields) field.levels = film.plane ? bytes(field.data) : new Uint16Array(bytes(field.data).buffer);
    this.film = film;
    if (film.plane) {
      this.canvas = element("canvas", { width: film.columns, height: film.fields[0].levels.length / film.times.length / film.columns });
      this.holder.panel = null;
      this.holder.replaceChildren(this.canvas);
    }
    const [{ name, top }] = film.fields;
    const what = film.plane ? `A square of ${short(film.size)} ${film.units.length}, coloured by ${name} from 0 to ${short(top)}. ` : "";
    this.caption.textContent = `${what}Click to introduce infection there. Error: ${short(100 * film.error, 1)}% of the peak.`;
    this.playback.load(film.times.map((time) => `t = ${short(time)} (${film.units.time})`));
  }

  fail(words) {
    [this.film, this.caption.textContent] = [null, ""];
    this.playback.load([]);
    explain(this.holder, words);
  }

  showLine(frame) {
    const { columns, size, fields, units, bearing, bands } = this.film;
    const x = Array.from({ length: columns }, (_, k) => size * (k / (columns - 1) - 0.5));
    const lines = fields.map(({ name, top, color, levels }, index) => {
      const y = x.map((_, k) => levels[frame * columns + k] / 65535);
      return { label: `${name} / ${short(top)}`, x, y, color, style: index && index % 2 === 0 ? "--" : "-" };
    });
    const limits = { xlim: [-size / 2, size / 2], ylim: [0, 1.04] };
    const share = draw(this.holder, { xlabel: `position${bearing == null ? "" : ` along ${short(bearing, 4)}°`} (${units.length})`, ylabel: "scaled density", lines, limits, bands });
    this.locate = (event) => [share(event) - 0.5, 0];
  }

  showPlane(frame) {
    const { canvas } = this, image = new ImageData(canvas.width, canvas.height), count = canvas.width * canvas.height;
    const { levels } = this.film.fields[0];
    for (let k = 0; k < count; k++) image.data.set(PALETTE[levels[frame * count + k]], 4 * k);
    canvas.getContext("2d").putImageData(image, 0, 0);
    this.locate = (event) => {
      const box = canvas.getBoundingClientRect();
      return [(event.clientX - box.left) / box.width - 0.5, 0.5 - (event.clientY - box.top) / box.height];
    };
  }
}

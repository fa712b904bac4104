// Requests and their answers. Each has a number, and an answer is dropped if a newer one has been shown.

export class Work {
  constructor({ answered, changed, closed }) {
    this.count = 0;
    this.lanes = Object.fromEntries(["linear", "front", "search", "picture", "file"].map((name) => [name, { asked: 0, floor: 0, busy: false }]));
    this.changed = changed;
    this.socket = new WebSocket(`ws://${location.host}/work`);
    this.ready = new Promise((resolve) => (this.socket.onopen = resolve));
    this.socket.onclose = (event) => closed(event.reason);
    this.socket.onmessage = (event) => {
      const answer = JSON.parse(event.data), lane = this.lanes[answer.lane];
      if (answer.id < lane.floor) return;
      lane.floor = answer.id;
      const isCurrent = answer.id === lane.asked;
      if (isCurrent && ["done", "error", "fault"].includes(answer.kind)) lane.busy = false;
      answered(answer, isCurrent);
      changed();
    };
  }

  // If it is `exclusive`, answers to earlier requests are of no use even meanwhile.
  ask(name, request, exclusive) {
    const lane = this.lanes[name];
    [lane.asked, lane.busy] = [++this.count, !request.stop];
    if (exclusive) lane.floor = lane.asked;
    if (this.socket.readyState === WebSocket.OPEN) this.socket.send(JSON.stringify({ lane: name, id: lane.asked, ...request }));
    this.changed();
  }

  get busy() {
    return Object.keys(this.lanes).filter((name) => this.lanes[name].busy);
  }
}

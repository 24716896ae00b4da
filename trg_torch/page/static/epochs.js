// Stretches of equal length that get one class each. They are numbered from 0 here, and shown from 1.

export class Epochs {
  #edges;

  constructor(edges) {
    this.#edges = edges;
    this.count = edges.length - 1;
  }

  frames(number) {
    return this.#edges.slice(number, number + 2);
  }

  numberAt(position) {
    let [low, high] = [0, this.count - 1];
    while (low < high) {
      const middle = Math.ceil((low + high) / 2);
      if (this.#edges[middle] <= position) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  // The whole epochs that these frames touch.
  around(start, end) {
    return [this.#edges[this.numberAt(start)], this.#edges[this.numberAt(end - 1) + 1]];
  }

  name({ start, end }) {
    const [first, last] = [this.numberAt(start) + 1, this.numberAt(end - 1) + 1];
    return `${first === last ? `epoch ${first}` : `epochs ${first} to ${last}`} of ${this.count}`;
  }
}

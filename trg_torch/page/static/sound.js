// Plays sound that trg-label sends a piece at a time.

import { getFile } from "./api.js";

const VIDEO_PIECE_SECONDS = 10;
const AHEAD_SECONDS = 3;

let audio;

const decoded = async (response) => audio.decodeAudioData(await response.arrayBuffer());

// `pieces(run)` yields the sound of a run, in order.
function soundMedium(pieces, onError, { leads = false, audible = () => true } = {}) {
  let [coming, first, playing] = [null, null, null];

  async function schedule(run, rest, piece, volume) {
    let due = audio.currentTime;
    while (!piece.done && !run.signal.aborted) {
      const source = new AudioBufferSourceNode(audio, { buffer: piece.value, playbackRate: run.speed });
      run.signal.addEventListener("abort", () => source.stop());
      source.connect(volume);
      source.start(due);
      due += piece.value.duration / run.speed;
      await new Promise((resolve) => setTimeout(resolve, 1000 * (due - audio.currentTime - AHEAD_SECONDS)));
      if (!run.signal.aborted) piece = await rest.next();
    }
  }

  return {
    async cue(run) {
      audio ??= new AudioContext();
      audio.resume();
      const rest = pieces(run);
      const piece = await rest.next();
      if (!run.signal.aborted) [coming, first] = [rest, piece];
    },

    begin(run) {
      playing = { run, began: audio.currentTime, volume: new GainNode(audio, { gain: Number(audible()) }) };
      playing.volume.connect(audio.destination);
      schedule(run, coming, first, playing.volume).catch(onError);
    },

    tick() {
      playing.volume.gain.value = Number(audible());
    },

    // On a machine without a sound device the context's time stands still.
    seconds() {
      const { run, began } = playing;
      return leads && audio.state === "running" ? run.first + (audio.currentTime - began) * run.speed : undefined;
    },
  };
}

export function recordingSound(onError) {
  async function* pieces({ from, to }) {
    for (let start = from; start < to; ) {
      const response = await getFile("sound", { start, end: to });
      start = Number(response.headers.get("X-End"));
      yield decoded(response);
    }
  }
  return soundMedium(pieces, onError, { leads: true });
}

// `timeOf(part, seconds)` is the time in the video.
export function videoSound(timeOf, audible, onError) {
  async function* pieces({ part, first, last }) {
    for (let at = first; at < last; at += VIDEO_PIECE_SECONDS) {
      const seconds = Math.min(VIDEO_PIECE_SECONDS, last - at);
      yield decoded(await getFile("video-sound", { part, start: timeOf(part, at), seconds }));
    }
  }
  return soundMedium(pieces, onError, { audible });
}

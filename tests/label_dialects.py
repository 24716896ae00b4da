"""Write spans (start, end, label), in seconds, as each labelling tool does."""

import csv
import io
import json
from xml.sax.saxutils import escape


def delimited(rows, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return text.getvalue()


def clock(seconds):
    return f"00:{int(seconds // 60):02}:{seconds % 60:06.3f}"


def audacity(spans):
    return "".join(
        f"{a:.6f}\t{b:.6f}\t{name}\n\\\t300.000000\t500.000000\n" for a, b, name in spans
    )


def audacity_with_commas(spans):
    return "".join(f"{a:.6f}\t{b:.6f}\t".replace(".", ",") + name + "\n" for a, b, name in spans)


def raven(spans, before=0):
    """Each selection in two views; `before` seconds of other files precede ours."""
    rows = [["Selection", "View", "Channel", "Begin Time (s)", "End Time (s)", "Low Freq (Hz)"]]
    rows[0] += ["High Freq (Hz)", "Delta Time (s)", "Begin File", "File Offset (s)", "Call"]
    for i, (a, b, name) in enumerate(spans, 1):
        for view in ("Waveform 1", "Spectrogram 1"):
            rows.append([i, view, 1, a + before, b + before, 0, 4000, b - a, "x.wav", a, name])
    return delimited(rows, "\t")


def raven_in_a_sequence(spans):
    return raven(spans, before=3600)


def boris_aggregated(spans):
    rows = [["Observation id", "Observation date", "Description", "Time offset (s)", "FPS"]]
    rows[0] += ["Start time", "Subject", "Behavior", "Behavioral category", "Behavior type"]
    rows[0] += ["Start (s)", "Stop (s)", "Duration (s)", "Media file name", "Image index start"]
    for a, b, name in spans:
        about = ["o 1", "2024-03-01 10:00:00", "", 0, 25, "2000-01-01T00:00:00", "No focal subject"]
        rows.append([*about, name, "all", "STATE", a, b, round(b - a, 3), "C:\\films\\x.mp4", "NA"])
    return delimited(rows)


def events(spans):
    return [e for a, b, name in spans for e in ((a, name, "START"), (b, name, "STOP"))]


def boris_7_events(spans):
    rows = [["Observation id", "o 1"], [], ["Media file(s)"], [], ["Player #1", "/films/x.wav"], []]
    rows += [["Observation date", "2024-03-01 10:00:00"], ["Time offset (s)", "0.0"], []]
    rows += [["independent variables"], ["variable", "value"], []]
    rows += [["Time", "Media file path", "Total length", "FPS", "Subject", "Behavior"]]
    rows[-1] += ["Behavioral category", "Comment", "Status"]
    for time, name, status in events(spans):
        rows.append([f"{time:.3f}", "/films/x.wav", "4.000", 25, "", name, "", "", status])
    return delimited(rows, "\t")


def boris_8_events(spans):
    rows = [["Observation id", "Observation duration", "Time offset (s)", "Media duration (s)"]]
    rows[0] += ["Subject", "Behavior", "Behavior type", "Time", "Media file name", "Image index"]
    rows += [["o", 4, 0, 4, "a", n, kind, t, "x.wav", "NA"] for t, n, kind in events(spans)]
    return delimited(rows)


def textgrid(spans, short=False):
    def field(name, value):
        return f"{value}\n" if short else f"    {name} = {value} \n"

    intervals, at = [], 0
    for a, b, name in sorted(spans):
        intervals += [(at, a, "")] * (a > at) + [(a, b, name)]
        at = b
    extent = field("xmin", 0) + field("xmax", 4)
    text = 'File type = "ooTextFile"\nObject class = "TextGrid"\n\n' + extent
    text += "<exists>\n2\n" if short else "tiers? <exists>\nsize = 2\nitem []:\n"
    for i, (tier, items) in enumerate([("take", [(0, 4, "all")]), ("calls", intervals)], 1):
        text += f"item [{i}]:\n" * (not short) + field("class", '"IntervalTier"')
        text += field("name", f'"{tier}"') + extent + field("intervals: size", len(items))
        for j, (a, b, name) in enumerate(items, 1):
            text += f"intervals [{j}]:\n" * (not short) + field("xmin", a) + field("xmax", b)
            text += field("text", '"' + name.replace('"', '""') + '"')
    return text


def short_textgrid(spans):
    return textgrid(spans, short=True)


def eaf(spans):
    """Empty spans with the labels on a tier that refers to them, 0.1 s into the sound."""
    slots = parents = children = ""
    for i, (a, b, name) in enumerate(spans):
        for edge, time in (("s", a), ("e", b)):
            slots += (
                f'<TIME_SLOT TIME_SLOT_ID="{edge}{i}" TIME_VALUE="{round(time * 1000) - 100}"/>'
            )
        parents += (
            f'<ANNOTATION><ALIGNABLE_ANNOTATION ANNOTATION_ID="a{i}" TIME_SLOT_REF1="s{i}" '
            f'TIME_SLOT_REF2="e{i}"><ANNOTATION_VALUE/></ALIGNABLE_ANNOTATION></ANNOTATION>\n'
        )
        children += (
            f'<ANNOTATION><REF_ANNOTATION ANNOTATION_ID="r{i}" ANNOTATION_REF="a{i}">'
            f"<ANNOTATION_VALUE>{escape(name)}</ANNOTATION_VALUE></REF_ANNOTATION></ANNOTATION>\n"
        )
    return (
        '<?xml version="1.0"?>\n<ANNOTATION_DOCUMENT><HEADER TIME_UNITS="milliseconds">'
        '<MEDIA_DESCRIPTOR MEDIA_URL="file:///x.wav" TIME_ORIGIN="100"/></HEADER>\n'
        f'<TIME_ORDER>{slots}</TIME_ORDER>\n<TIER TIER_ID="spans">{parents}</TIER>'
        f'<TIER TIER_ID="calls">{children}</TIER></ANNOTATION_DOCUMENT>\n'
    )


def elan_tabs(spans):
    rows = [["#file:///x.wav -- offset: 0, duration: 00:00:04.000 / 4.000 / 4000"], []]
    for a, b, name in spans:
        times = [style for t in (a, b, b - a) for style in (clock(t), f"{t:.2f}")]
        rows.append(["calls", "", *times, name])
    return delimited(rows, "\t")


def elan_milliseconds(spans):
    rows = [["calls", "Ann", round(a * 1000), round(b * 1000), name] for a, b, name in spans]
    return delimited(rows, "\t")


def elan_columns(spans):
    styles = ("hh:mm:ss.ms", "ss.msec")
    rows = [[*(f"{edge} Time - {style}" for edge in ("Begin", "End") for style in styles)]]
    rows[0] += ["calls", "remarks"]
    return delimited(rows + [[clock(a), a, clock(b), b, n, "fine"] for a, b, n in spans], "\t")


def rttm(spans):
    turns = (f"SPEAKER x 1 {a:.3f} {b - a:.3f} <NA> <NA> {n} <NA> <NA>\n" for a, b, n in spans)
    return "SPKR-INFO x 1 <NA> <NA> <NA> unknown a <NA>\n" + "".join(turns)


def sound_events(spans):
    return delimited([["audio/x.wav", "street", a, b, name] for a, b, name in spans], "\t")


def regions(spans):
    return [{"start": a, "end": b, "channel": 0, "labels": [name]} for a, b, name in spans]


def label_studio(spans):
    def task(file, spans, cancelled=False):
        results = [{"from_name": "label", "value": value} for value in regions(spans)]
        annotations = [{"result": results, "was_cancelled": cancelled}]
        guess = [{"result": [{"value": regions([(0, 4, "guess")])[0]}]}]
        return {"data": {"audio": file}, "annotations": annotations, "predictions": guess}

    ours, others = "/data/upload/1/0a1b2c3d-x.wav", [(0, 4, "other")]
    return json.dumps([task(ours, spans), task("y.wav", others), task(ours, others, True)])


def label_studio_min(spans):
    return json.dumps([{"audio": "/data/local-files/?d=a%20b/x.wav", "label": regions(spans)}])


def label_studio_csv(spans):
    return delimited([["audio", "id", "label"], ["x.wav", 1, json.dumps(regions(spans))]])


def json_list(spans):
    return json.dumps([{"onset": a, "offset": b, "label": name} for a, b, name in spans], indent=1)


TOOLS = [
    *(audacity, audacity_with_commas, raven, raven_in_a_sequence, boris_aggregated, boris_7_events),
    *(boris_8_events, textgrid, short_textgrid, eaf, elan_tabs, elan_milliseconds, elan_columns),
    *(rttm, sound_events, label_studio, label_studio_min, label_studio_csv, json_list),
]

from fractions import Fraction

import numpy as np
import pytest
from display_matrix import mark_as_turned
from PIL import Image, ImageOps

from trg_torch.readers import ReadOptions, open_recording

# White in the top left corner, grey in the top right: no turn or mirror leaves it the same.
PICTURE = np.zeros((32, 48), np.uint8)
PICTURE[:16, :16], PICTURE[:16, 32:] = 255, 128


def read(path, layout=None, **options):
    return open_recording(path, ReadOptions(colour=False, **options), layout=layout)


def frames(recording):
    return recording.read(slice(None))


@pytest.fixture
def av():
    return pytest.importorskip("av")


def add_track(container, codec="mpeg4", size=(48, 32), **options):
    stream = container.add_stream(codec, rate=25, options=options)
    stream.width, stream.height = size
    return stream


def encode(av, container, stream, pictures):
    for picture in pictures:
        container.mux(stream.encode(av.VideoFrame.from_ndarray(picture, "gray")))
    container.mux(stream.encode())


def ramp(count):
    return [np.full((32, 48), 20 + 5 * i, np.uint8) for i in range(count)]


@pytest.mark.parametrize("codec", ["libx264", "mpeg4", "mpeg2video"])
@pytest.mark.parametrize("suffix", [".avi", ".mp4", ".mkv", ".mts"])
def test_b_frames_keep_their_times(av, tmp_path, codec, suffix):
    path = tmp_path / f"x{suffix}"
    with av.open(str(path), "w") as container:
        stream = add_track(container, codec, bf="3", b_strategy="0", sc_threshold="1000000000")
        encode(av, container, stream, ramp(40))
    recording = read(path)
    np.testing.assert_allclose(recording.seconds, np.arange(40) / 25, atol=1e-6)
    np.testing.assert_allclose(frames(recording), np.array(ramp(40)) / 255, atol=0.05)


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("degrees", [0, 90, 180, 270])
def test_the_display_matrix_is_applied(av, tmp_path, degrees, mirrored):
    with av.open(str(tmp_path / "x.mp4"), "w") as container:
        encode(av, container, add_track(container), [PICTURE] * 2)
    mark_as_turned(tmp_path / "x.mp4", degrees, mirrored=mirrored)
    expected = np.rot90(PICTURE, degrees // 90)[:, :: -1 if mirrored else 1]
    np.testing.assert_allclose(frames(read(tmp_path / "x.mp4"))[0], expected / 255, atol=0.1)


def test_wide_pixels_are_made_square(av, tmp_path):
    with av.open(str(tmp_path / "x.mp4"), "w") as container:
        stream = add_track(container)
        stream.codec_context.sample_aspect_ratio = Fraction(4, 3)
        encode(av, container, stream, [PICTURE] * 2)
    assert frames(read(tmp_path / "x.mp4")).shape == (2, 32, 64)
    (tmp_path / "images").mkdir()
    Image.fromarray(PICTURE).save(tmp_path / "images" / "1.png", dpi=(75, 100))
    assert frames(read(tmp_path / "images")).shape == (1, 32, 64)


def add_cover(av, container):
    cover = add_track(container, "mjpeg", (96, 96))
    cover.pix_fmt, cover.disposition = "yuvj420p", av.stream.Disposition.attached_pic.value
    return cover


def test_a_cover_is_not_the_video_and_a_latin_1_title_does_no_harm(av, tmp_path):
    path = tmp_path / "x.mp4"
    with av.open(str(path), "w") as container:
        container.metadata["title"] = "cafe au lait"
        cover, film = add_cover(av, container), add_track(container)
        encode(av, container, cover, [np.zeros((96, 96), np.uint8)])
        encode(av, container, film, ramp(10))
    path.write_bytes(path.read_bytes().replace(b"cafe", b"caf\xe9"))
    assert frames(read(path)).shape == (10, 32, 48)


@pytest.mark.parametrize("has_film", [False, True])
def test_a_videos_sound_is_read_if_it_is_all_or_the_model_wants_it(av, tmp_path, has_film):
    path = tmp_path / "x.mp4"
    with av.open(str(path), "w") as container:
        pictures = add_track(container) if has_film else add_cover(av, container)
        sound = container.add_stream("aac", rate=16000, layout="mono")
        encode(av, container, pictures, ramp(25 if has_film else 1))
        frame = av.AudioFrame.from_ndarray(np.zeros((1, 16000), np.float32), "flt", "mono")
        frame.rate, frame.pts = 16000, 0
        container.mux([*sound.encode(frame), *sound.encode()])
    layout = {"kind": "audio", "class_names": []} if has_film else None
    recording = open_recording(path, layout=layout)
    assert recording.kind == "audio"
    assert 98 <= len(recording) <= 101


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif", ".webp"])
def test_every_exif_orientation(tmp_path, suffix):
    for code in range(1, 9):
        (folder := tmp_path / str(code)).mkdir()
        image = Image.fromarray(PICTURE)
        image.getexif()[0x0112] = code
        image.save(folder / f"1{suffix}", exif=image.getexif())
        expected = np.asarray(ImageOps.exif_transpose(image)) / 255
        np.testing.assert_allclose(frames(read(folder))[0], expected, atol=0.1, err_msg=str(code))


def write_stack(path, levels, **options):
    first, *rest = (Image.new("L", (8, 6), level) for level in levels)
    first.save(path, save_all=True, append_images=rest, **options)


@pytest.mark.parametrize("suffix", [".tif", ".gif", ".png"])
def test_every_page_is_a_frame(tmp_path, suffix):
    (folder := tmp_path / "frames").mkdir()
    write_stack(folder / f"2{suffix}", [10, 20, 30])
    write_stack(folder / f"10{suffix}", [40, 50])
    labels = tmp_path / "labels.csv"
    labels.write_text(f"file,label\n2{suffix}#2,a\n10{suffix},b\n")
    recording = read(folder, label_file=str(labels))
    np.testing.assert_allclose(frames(recording)[:, 0, 0] * 255, [10, 20, 30, 40, 50], atol=0.01)
    assert recording.labels.tolist() == [-1, 0, -1, 1, 1]
    labels.write_text(f"file,frame,label\n2{suffix},0,a\n10{suffix},1,b\n")
    assert read(folder, label_file=str(labels)).labels.tolist() == [0, -1, -1, -1, 1]


def test_one_stack_is_a_recording_and_its_channels_are_one_frame(tmp_path):
    path = tmp_path / "x.tiff"
    write_stack(path, [10, 30, 50, 70], description="ImageJ=1.53\nimages=4\nchannels=2\nframes=2\n")
    np.testing.assert_allclose(frames(read(path))[:, 0, 0] * 255, [20, 60], atol=0.01)
    write_stack(path, [10])
    with pytest.raises(ValueError, match="Give the folder"):
        read(path)


def test_damaged_stacks_give_frames_or_one_line(tmp_path):
    path, generator = tmp_path / "x.tif", np.random.default_rng(0)
    write_stack(path, [10, 20, 30])
    whole, refusals = np.frombuffer(path.read_bytes(), np.uint8), []
    for _ in range(200):
        data = whole.copy()
        data[generator.integers(len(data), size=3)] = generator.integers(256, size=3)
        path.write_bytes(data.tobytes())
        try:
            assert np.isfinite(frames(read(path))).all()
        except ValueError as error:
            refusals.append(str(error))
    assert 0 < len(refusals) < 200
    assert all("x.tif" in text and "\n" not in text for text in refusals)

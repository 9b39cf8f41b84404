import ctypes
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
from contextlib import contextmanager

import numpy as np
import pytest

import skycodec
from skycodec import channel
from skycodec.cli import main
from skycodec.downlink.feed import Feed
from skycodec.downlink.folder import Folder
from skycodec.downlink.monitor import Monitor
from skycodec.downlink.preview import MAX_SIDE, Preview
from skycodec.downlink.receiver import Receiver
from skycodec.downlink.sender import send
from skycodec_model.scenes import scene

#: For what is sure to happen, if perhaps only after compiling.
PATIENCE = 600
FIRST = 1000
IMAGES = {FIRST + n: scene(160, 64, seed=n) for n in range(6)}
ANY_PORT = "udp://127.0.0.1:0"


@pytest.fixture(scope="module")
def sent():
    """Each picture's packets."""
    files = {number: skycodec.encode(image, picture_id=number) for number, image in IMAGES.items()}
    return {number: list(skycodec.packets(data)) for number, data in files.items()}


def without_one(packets):
    """All but the longest, which holds fine detail of some of the rows."""
    return [packet for packet in packets if packet != max(packets, key=len)]


def log(folder):
    return [json.loads(line) for line in (folder / "log.jsonl").read_text().splitlines()]


def check_pictures(folder):
    """No pixel is wrong outside its mask. Returns the last report of each picture."""
    reports = {report["picture_id"]: report for report in log(folder) if report["picture"]}
    for number, report in reports.items():
        wrong = skycodec.imread(folder / report["picture"]) != IMAGES[number]
        mask = skycodec.imread(folder / report["mask"]) > 0 if report["mask"] else np.zeros_like(wrong)
        assert not (wrong & ~mask).any()
        assert report["damage"] == pytest.approx(mask.mean())
    assert len(list(folder.glob("*.mask.png"))) == sum(bool(report["mask"]) for report in reports.values())
    return reports


def receive(capsys, source, folder, *options):
    status = main(["receive", str(source), str(folder), "--json", *options])
    out, err = capsys.readouterr()
    assert status == 0, err
    return json.loads(out)


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@contextmanager
def running(folder, backlog=2**24, **options):
    with Feed(ANY_PORT, backlog) as feed:
        receiver = Receiver(feed, Folder(folder), **options)
        thread = threading.Thread(target=receiver.run)
        thread.start()
        try:
            yield receiver
        finally:
            feed.stop()
            thread.join()


def test_a_recording_with_a_late_start_a_loss_and_a_vanished_picture(sent, tmp_path, capsys):
    a, b, c, _, e, f = sent.values()
    (tmp_path / "pass.sky").write_bytes(b"".join(a + b + without_one(c) + e + f)[700:])
    summary = receive(capsys, tmp_path / "pass.sky", tmp_path / "out")
    assert (summary["whole"], summary["damaged"], summary["vanished"]) == (3, 2, 1)
    assert summary["vanished_ids"] == [[FIRST + 3, FIRST + 3]]
    reports = check_pictures(tmp_path / "out")
    assert 0 < reports[FIRST + 2]["damage"] < 1
    assert (tmp_path / "out" / reports[FIRST + 1]["packets"]).read_bytes() == b"".join(b)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("radio", [[], ["--radio-bytes", "1115"]], ids=["packets", "radio-frames"])
def test_no_fault_of_the_link_gives_an_unmasked_wrong_pixel(sent, radio, seed, tmp_path, capsys):
    (tmp_path / "a.sky").write_bytes(b"".join(packet for packets in sent.values() for packet in packets))
    faults = f"--loss 0.03 --repeat 0.05 --reorder 0.05 --bit-errors 2e-6 --seed {seed}".split()
    assert main(["send", str(tmp_path / "a.sky"), str(tmp_path / "link.bin"), *faults, *radio]) == 0
    capsys.readouterr()
    summary = receive(capsys, tmp_path / "link.bin", tmp_path / "out")
    assert len(check_pictures(tmp_path / "out")) == summary["frames"] >= len(IMAGES) - 1
    assert summary["damaged"]


def test_repeats_and_disorder_alone_harm_nothing(sent, tmp_path, capsys):
    packets = [packet for packets in sent.values() for packet in packets]
    (tmp_path / "link.bin").write_bytes(b"".join(channel.Link(repeat=0.3, reorder=0.5).carry(packets)))
    summary = receive(capsys, tmp_path / "link.bin", tmp_path / "out")
    assert (summary["frames"], summary["whole"], summary["vanished"]) == (6, 6, 0)
    assert summary["repeated_packets"]
    check_pictures(tmp_path / "out")


def test_a_second_pass_fills_the_gaps_and_overwrites_nothing(sent, tmp_path, capsys):
    original, out = b"".join(sent[FIRST]), tmp_path / "out"
    (tmp_path / "pass.sky").write_bytes(b"".join(without_one(sent[FIRST])))
    receive(capsys, tmp_path / "pass.sky", out)
    before = {path: path.read_bytes() for path in out.glob("0*")}
    assert len(before) == 3
    wanted = skycodec.missing(next(out.glob("*.sky")).read_bytes())
    (tmp_path / "pass.sky").write_bytes(skycodec.extract(original, wanted=wanted))
    assert receive(capsys, tmp_path / "pass.sky", out)["orphans"] == 1
    assert {path: path.read_bytes() for path in before} == before
    assert skycodec.merge([path.read_bytes() for path in out.glob("*.sky")]) == original


def test_a_second_layer_that_comes_later_makes_its_picture_exact(sent, tmp_path, capsys):
    first, second = skycodec.split_layers(
        skycodec.encode(IMAGES[FIRST], step=256, lossless=True, picture_id=FIRST)
    )
    (tmp_path / "a.sky").write_bytes(first + b"".join(sent[FIRST + 1]) + second)
    assert receive(capsys, tmp_path / "a.sky", tmp_path / "out")["frames"] == 2
    assert check_pictures(tmp_path / "out")[FIRST]["revision"] == 1
    assert len(list((tmp_path / "out").glob("*.tif"))) == 2


def test_silence_brings_the_frame_out_and_a_late_packet_mends_it(sent, tmp_path):
    with running(tmp_path, wait=0.2) as receiver:
        send(without_one(sent[FIRST]), receiver.feed.name)
        until(lambda: receiver.totals.damaged and receiver.recent)
        assert check_pictures(tmp_path)[FIRST]["mask"]
        send([max(sent[FIRST], key=len)], receiver.feed.name)
        until(lambda: receiver.totals.whole)
    assert receiver.totals.frames == 1
    assert check_pictures(tmp_path)[FIRST]["state"] == "whole"
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".jsonl", ".sky", ".tif"]


#: Sends 20 MB, more than a socket holds. It gives up if the socket is not emptied after each handful.
FLOOD = """
import re, socket, sys, time
link, port = socket.socket(type=socket.SOCK_DGRAM), int(sys.argv[1])
for _ in range(500):
    for _ in range(40):
        link.sendto(bytes(1000), ("127.0.0.1", port))
    deadline = time.monotonic() + 20
    while not re.search(f"0100007F:{port:04X} 0+:0+ .. 0+:0+ ", open("/proc/net/udp").read()):
        assert time.monotonic() < deadline
        time.sleep(0.0005)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="looks at the socket through /proc")
def test_no_datagram_is_lost_while_no_thread_of_the_receiver_can_run():
    with Feed(ANY_PORT) as feed:
        sender = subprocess.Popen([sys.executable, "-S", "-c", FLOOD, feed.name.rpartition(":")[2]])
        ctypes.PyDLL(None).waitpid(sender.pid, None, 0)  # A PyDLL's functions keep the interpreter's lock.
        sender.wait()
        feed.stop()
        assert sum(len(piece.data) for piece in feed) == 20_000_000


def test_a_receiver_that_is_behind_keeps_packets_and_counts_what_it_drops(sent, tmp_path):
    half = sum(len(packet) for packets in sent.values() for packet in packets) // 2
    with Feed(ANY_PORT, backlog=half) as feed:
        total = 0
        for packets in sent.values():
            total += send(packets, feed.name)[1]
            until(lambda total=total: feed.meter.total == total)
        feed.stop()
        totals = Receiver(feed, Folder(tmp_path)).run()
    assert 0.2 * total < totals.dropped_bytes < 0.6 * total
    first = log(tmp_path)[0]
    assert (first["state"], first["notes"]) == ("undecoded", ["the receiver is behind the link"])
    assert (tmp_path / first["packets"]).read_bytes() == b"".join(sent[FIRST])


def test_a_frame_past_the_limits_does_not_stop_the_receiver(sent, tmp_path, capsys):
    large = skycodec.encode(scene(200, 64), picture_id=FIRST - 1)
    (tmp_path / "a.sky").write_bytes(large + b"".join(sent[FIRST]))
    summary = receive(capsys, tmp_path / "a.sky", tmp_path / "out", "--max-pixels", str(160 * 64))
    assert summary["whole"] == 1
    assert sum(path.stat().st_size for path in (tmp_path / "out").glob("*.sky")) == summary["bytes"]


@pytest.mark.parametrize(("source", "stop"), [(ANY_PORT, signal.SIGTERM), ("-", signal.SIGINT)])
def test_a_signal_stops_it_cleanly_with_the_unfinished_frame_written(sent, source, stop, tmp_path):
    command = [sys.executable, "-m", "skycodec", "receive", source, str(tmp_path), "--json", "--wait", "1000"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, **pipes, start_new_session=True) as process:
        try:
            name, url = re.fullmatch(
                r"receiving from (.*); the page is at (.*)\n", process.stderr.readline().decode()
            ).groups()
            packets = sent[FIRST] + sent[FIRST + 1][:-2]
            if source == "-":
                process.stdin.write(b"".join(packets))
                process.stdin.flush()
            else:
                send(packets, name)
            until(lambda: fetch(url + "status.json")["totals"]["bytes"] == sum(map(len, packets)))
            os.killpg(process.pid, stop)  # As a terminal or a service manager does.
            assert process.wait(PATIENCE) == 0
        finally:
            process.kill()
        summary = json.loads(process.stdout.read())
        assert b"Traceback" not in process.stderr.read()
    assert (summary["whole"], summary["damaged"]) == (1, 1)
    check_pictures(tmp_path)


def fetch(url, **headers):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(urllib.request.Request(url, headers=headers)) as reply:
        return json.load(reply)


def test_the_page_answers_only_under_its_own_name(tmp_path):
    with running(tmp_path) as receiver, Monitor(receiver) as page:
        assert page.server_address[0] == "127.0.0.1"
        assert fetch(page.url + "status.json")["silent_seconds"] is None
        with pytest.raises(urllib.error.HTTPError, match="403"):
            fetch(page.url + "status.json", Host="example.org")
        with pytest.raises(urllib.error.HTTPError, match="404"):
            fetch(page.url + "log.jsonl")


def test_the_page_in_a_browser(sent, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not installed")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --no-proxy-server --virtual-time-budget=1500 --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    with running(tmp_path / "<b>", wait=0.1) as receiver, Monitor(receiver) as page:
        send(sent[FIRST] + without_one(sent[FIRST + 2]), receiver.feed.name)
        until(lambda: len(receiver.recent) == 3)
        command = [browser, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", page.url]
        document = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE).stdout
    shown = dict(re.findall(r' id="(\w+)"[^>]*>([^<]*)', document))
    assert shown["name"] == f"Picture {FIRST + 2}"
    percent = float(shown["state"].removesuffix("% damaged"))  # Browsers round a tie upward.
    assert percent == pytest.approx(100 * receiver.latest[0].damage, abs=0.051)
    assert (shown["whole"], shown["damaged"], shown["vanished"]) == ("1", "1", "1")
    assert shown["route"].endswith("&lt;b&gt;")
    assert re.fullmatch(r"peak [\d.]+ kbit/s", shown["peak"])
    assert re.search(r'<img id="picture"[^>]* src="data:image/png', document)
    assert re.search(r'<div id="overlay"[^>]*mask-image: url', document)


def test_a_preview_is_small_and_hides_no_damaged_line():
    mask = np.zeros((3 * MAX_SIDE, 9), bool)
    mask[4] = True
    shown = Preview(np.where(mask, 1e9, np.where(np.arange(9) == 0, np.nan, 5.0)), mask).rendered()
    assert (shown["black"], shown["white"]) == (5, 5)
    with urllib.request.urlopen(shown["overlay"]) as data:
        overlay = skycodec.imread(data)
    assert overlay.shape == (MAX_SIDE, 3, 2)
    assert np.flatnonzero(overlay[:, 0, 1]).tolist() == [1]


def test_the_sender_keeps_to_its_speed_and_cuts_what_udp_cannot_carry(monkeypatch):
    clock = [0.0]
    with socket.socket(type=socket.SOCK_DGRAM) as port, monkeypatch.context() as patch:
        port.bind(("127.0.0.1", 0))
        patch.setattr(time, "monotonic", lambda: clock[0])
        patch.setattr(time, "sleep", lambda seconds: clock.__setitem__(0, clock[0] + seconds))
        assert send([bytes(1000), bytes(70_000)], f"udp://:{port.getsockname()[1]}", speed=8000) == (
            2,
            71_000,
        )
        assert [len(port.recv(2**16)) for _ in range(3)] == [1000, 65_507, 4493]
    assert clock[0] == pytest.approx(71)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("receive nothing.sky out", "nothing.sky: No such file"),
        ("receive noise.bin out", "no frame was found in the 4096 bytes"),
        ("receive a.sky a.sky", "not a folder"),
        ("receive tcp://127.0.0.1:5 out", "must be udp://HOST:PORT"),
        ("receive udp://127.0.0.1 out", "must be udp://HOST:PORT"),
        ("receive udp://127.0.0.1:{udp} out", "cannot listen on udp://127.0.0.1:"),
        ("receive a.sky out --page {tcp}", "cannot serve the page on port"),
        ("receive a.sky out --wait 0", "must be a positive number"),
        ("send a.sky a.sky", "also an input"),
        ("send a.sky nothing.sky link.bin", "nothing.sky: No such file"),
        ("send a.sky link.bin --loss 5", "loss must be from 0 to 1"),
        ("send a.sky link.bin --speed 0", "must be a positive number"),
    ],
)
def test_refusals(command, message, sent, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.sky").write_bytes(b"".join(sent[FIRST]))
    (tmp_path / "noise.bin").write_bytes(np.random.RandomState(0).bytes(4096))
    with socket.socket(type=socket.SOCK_DGRAM) as udp, socket.create_server(("127.0.0.1", 0)) as tcp:
        udp.bind(("127.0.0.1", 0))
        assert main(command.format(udp=udp.getsockname()[1], tcp=tcp.getsockname()[1]).split()) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "link.bin").exists()

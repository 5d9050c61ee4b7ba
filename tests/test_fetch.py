"""Fetching cases, from a server on loopback that holds small files in the public ones' layouts."""

import hashlib
import json
import os
import socket
import subprocess
import sys
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbformat.v4 import new_code_cell, new_notebook

import feederlab as fl
from feederlab.cli import main
from feederlab.io import downloads
from feederlab.io.downloads import DOWNLOADS, FETCH_DIR

SHARED = Path(os.environ.get("FEEDERLAB_TEST_SHARED") or Path(__file__).parents[2] / "shared")
PINNED = dict(DOWNLOADS)
TABLES = """Barras\tLinhas\tTipos_Linhas\t#SE\tVSE[kV]\tTipos_S/E
3\t3\t1\t1\t20\t1

Subestações
Barra\tTipo\tConstruida\tAtiva
0\t1\t1\t1

Dados Linhas
Envio\tRecibo\tTipo\tLongitude_[km]\tConstruida\tAtiva
0 \t1\t0.11\t0.21\t1\t1
1 \t2\t0.12\t0.22\t1\t1
0 \t2\t0.13\t0.23\t1\t1


Barra\tP[kW]\tQ[kW]
0\t0.0\t0.0
1\t110.5\t41.0
2\t220.0\t82.5"""
FUNCTION = """function [bus,branch,chaves] = three()
% Três barras
bus = [
1 3 11 0 0 0 0 0
2 1 11 0 110.5 41 0 0
3 1 11 0 220 82.5 0 0
];
branch = [
1 2 0.11 0.21 1 250
2 3 0.12 0.22 1 250
1 3 0.13 0.23 1 250
];
chaves = [
1 1 2 2 0 1
2 2 3 2 1 0
3 1 3 2 1 1
];
end
"""
FILES = {
    "chiang69": TABLES.replace("\n", "\r\n").encode("latin-1"),
    "bernal417": FUNCTION.encode("latin-1"),
}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        if (body := self.server.files.get(self.path)) is None:
            self.send_error(404)
            return
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[: self.server.cut])

    def log_message(self, *_):
        pass


def address(name):
    return f"/{PINNED[name].repository}/{PINNED[name].commit}/{PINNED[name].path}"


@pytest.fixture(autouse=True)
def server(monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files = {address(name): data for name, data in FILES.items()}
        server.asked, server.cut = [], None
        monkeypatch.setattr(downloads, "HOST", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        for name, data in FILES.items():
            ours = replace(PINNED[name], sha256=hashlib.sha256(data).hexdigest())
            monkeypatch.setitem(DOWNLOADS, name, ours)
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.delenv("FEEDERLAB_CASE_PATH", raising=False)
    monkeypatch.setenv(FETCH_DIR, str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.mark.parametrize(
    ("name", "ids", "kv", "closed"),
    [
        ("chiang69", "012", 20 / 3**0.5, [True, True, False]),
        ("bernal417", "123", 11, [True, False, True]),
    ],
)
def test_a_fetched_case_loads_by_name(name, ids, kv, closed, cache, capsys):
    assert fl.fetch_case(name) == cache / name
    assert name in fl.list_cases()
    case, (a, b, c) = fl.load_case(name), ids
    assert (case.name, case.buses.index.tolist()) == (name, [a, b, c])
    assert case.buses.base_kv.tolist() == pytest.approx([kv] * 3)
    assert case.buses.is_source.tolist() == [True, False, False]
    assert case.buses[["p_kw", "q_kvar"]].values.tolist() == [[0, 0], [110.5, 41], [220, 82.5]]
    rows = case.branches[["from_bus", "to_bus", "r_ohm", "x_ohm"]].values.tolist()
    assert rows == [[a, b, 0.11, 0.21], [b, c, 0.12, 0.22], [a, c, 0.13, 0.23]]
    assert case.branches.closed.to_dict() == dict(zip("123", closed, strict=True))
    readme, download = (cache / name / "README.md").read_text(encoding="utf-8"), DOWNLOADS[name]
    for text in (readme, capsys.readouterr().err):
        assert download.url in text and download.credit in text and "states no licence" in text
    assert all(change in readme for change in download.changes)


def test_only_the_first_fetch_downloads(server):
    with pytest.raises(fl.InputError, match="`feederlab fetch chiang69`"):
        fl.load_case("chiang69")
    assert "chiang69" not in fl.list_cases()
    assert server.asked == []
    assert fl.fetch_case("chiang69") == fl.fetch_case("chiang69")
    assert server.asked == [address("chiang69")]


def test_the_case_path_wins_over_a_fetched_case(tmp_path, monkeypatch):
    fl.fetch_case("chiang69")
    fl.write_folder("baran33", tmp_path / "mine" / "chiang69")
    monkeypatch.setenv("FEEDERLAB_CASE_PATH", str(tmp_path / "mine"))
    assert len(fl.load_case("chiang69").buses) == 33


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("offline", "connection"), ("cut", "connection"), ("gone", "404"), ("changed", "SHA-256")],
)
def test_a_failed_download_gives_the_manual_route(fault, cause, server, cache, monkeypatch, capsys):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        if fault == "offline":
            monkeypatch.setattr(downloads, "HOST", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        elif fault == "cut":
            server.cut = 20
        elif fault == "gone":
            server.files.clear()
        else:
            server.files[address("chiang69")] += b"1"
        with pytest.raises(fl.InputError, match=cause) as caught:
            fl.fetch_case("chiang69")
    assert DOWNLOADS["chiang69"].url in str(caught.value)
    assert "feederlab fetch chiang69 --file PATH" in str(caught.value)
    assert "states no licence" in capsys.readouterr().err
    assert not cache.exists()


def test_a_file_is_checked_and_nothing_is_downloaded(server, cache, tmp_path):
    file = tmp_path / "saved.txt"
    with pytest.raises(fl.InputError, match="no such file"):
        fl.fetch_case("chiang69", file=file)
    file.write_bytes(FILES["bernal417"])
    with pytest.raises(fl.InputError, match=r"saved\.txt has the SHA-256"):
        fl.fetch_case("chiang69", file=file)
    assert not cache.exists()
    for _ in range(2):
        assert main(["fetch", "bernal417", "--file", str(file)]) == 0
        assert list(cache.iterdir()) == [cache / "bernal417"]
    assert len(fl.load_case("bernal417").buses) == 3
    assert server.asked == []


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(OSError(28, "No space left"), fl.InputError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failed_write_leaves_nothing(fault, raised, cache, monkeypatch):
    def fail(*_, **__):
        raise fault

    monkeypatch.setattr(Path, "write_text", fail)
    with pytest.raises(raised):
        fl.fetch_case("chiang69")
    assert list(cache.iterdir()) == []


def test_the_command_prints_one_json_object(cache, capsys):
    assert main(["fetch", "chiang69", "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out) == {"case": "chiang69", "folder": str(cache / "chiang69")}
    assert "states no licence" in err
    assert main(["fetch", "baran33", "--json"]) == 2
    assert "bernal417, chiang69" in json.loads(capsys.readouterr().out)["error"]


def test_listing_cases_does_not_import_pooch():
    code = "import sys, feederlab as fl; fl.list_cases(); sys.exit('pooch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("name", PINNED)
def test_the_public_files_give_the_reference_cases(name, server, monkeypatch):
    file = SHARED / "downloads" / Path(PINNED[name].path).name
    if not file.exists():
        pytest.skip(f"{file.name} is not in ../shared or FEEDERLAB_TEST_SHARED")
    monkeypatch.setitem(DOWNLOADS, name, PINNED[name])
    server.files[address(name)] = file.read_bytes()
    case, reference = fl.load_case(fl.fetch_case(name)), fl.load_case(SHARED / "feeders" / name)
    assert (case.name, case.description) == (reference.name, reference.description)
    for key, table in reference.tables.items():
        pd.testing.assert_frame_equal(case.tables[key], table, check_exact=True)


def test_a_notebook_run_finds_a_fetched_case(tmp_path):
    fl.fetch_case("chiang69")
    code = "import feederlab as fl\nprint('buses:', len(fl.load_case('chiang69').buses))"
    nbformat.write(new_notebook(cells=[new_code_cell(code)]), tmp_path / "count.ipynb")
    assert main(["run", str(tmp_path / "count.ipynb"), "--out", str(tmp_path / "out")]) == 0
    assert "buses: 3" in (tmp_path / "out" / "count.ipynb").read_text(encoding="utf-8")

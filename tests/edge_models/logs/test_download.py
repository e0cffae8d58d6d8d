"""Downloads, from a server that each test starts on loopback."""

import io
import threading
import zipfile
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from edge_models.base.errors import InputError
from edge_models.logs import read_logs
from edge_models.logs.download import DATA_SETS, download
from edge_models.logs.files import limits
from tests.edge_models.logs import samples

NASA = DATA_SETS["nasa"].parts[0].file_name


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, wanted = self.server, self.headers["Range"]
        server.requests.append(wanted)
        if (content := server.files.get(self.path[1:])) is None:
            self.send_error(404)
            return
        content = content[int(wanted[6:-1]) :] if wanted else content
        self.send_response(206 if wanted else 200)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content[: server.breaks_after])

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.files, server.requests, server.breaks_after = {}, [], None
        server.address = f"http://127.0.0.1:{server.server_port}"
        server.get = lambda name, **options: download(
            name, tmp_path / "out", cache=tmp_path / "cache", mirror=server.address, **options
        )
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def _zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


@pytest.fixture
def nasa_zip(tmp_path):
    mat = samples.write_nasa_mat(tmp_path / "made.mat", samples.nasa_operations(samples.cell()))
    inner = _zipped({"../../B0101.mat": mat.read_bytes(), "README.txt": "", "__MACOSX/._a.mat": ""})
    return _zipped({"5. Battery Data Set/1.zip": inner, "5. Battery Data Set/2.zip": inner})


def test_nasa_is_unpacked_inside_its_folder_and_cached(server, tmp_path, nasa_zip):
    server.files[NASA], done = nasa_zip, []
    server.get("nasa", progress=lambda activity, share: done.append(share))
    server.get("nasa")
    assert len(server.requests) == 1 and done == sorted(done) and done[-1] == 1
    written = {str(path.relative_to(tmp_path)) for path in tmp_path.rglob("*") if path.is_file()}
    assert written == {"made.mat", f"cache/{NASA}", "out/B0101.mat", "out/cells.csv"}
    assert [(log.cell, log.rated_ah) for log in read_logs(tmp_path / "out")] == [("B0101", 2.0)]


def test_one_calce_cell_from_the_command_line(server, tmp_path, run_edgesoh):
    sheets = {"Channel_1": samples.sheet_rows(samples.arbin_table(samples.cell(2, "lfp")))}
    workbook = samples.write_workbook(tmp_path / "made.xlsx", sheets).read_bytes()
    server.files["CS2_35.zip"] = _zipped({"CS2_35/CS2_35_8_17_10.xlsx": workbook})
    places = "--out", tmp_path / "out", "--cache", tmp_path / "cache", "--mirror", server.address
    assert "credit" in run_edgesoh("download", "calce", "--only", "CS2_35", *places).stdout
    assert [(log.cell, log.rated_ah) for log in read_logs(tmp_path / "out")] == [("CS2_35", 1.1)]


def test_one_mit_batch(server, tmp_path):
    made = samples.write_mit_batch(tmp_path / "made.mat", [samples.cell(2, "lfp")])
    server.files[DATA_SETS["mit"].parts[0].file_name] = made.read_bytes()
    server.get("mit", only=["b1"])
    assert [(log.cell, log.rated_ah) for log in read_logs(tmp_path / "out")] == [("b1c0", 1.1)]


def test_a_broken_download_carries_on(server, tmp_path, nasa_zip):
    server.files[NASA], server.breaks_after = nasa_zip, 1000
    with pytest.raises(InputError, match="closed after 1,000"):
        server.get("nasa")
    assert not (tmp_path / "out").exists()
    server.breaks_after = None
    server.get("nasa")
    assert server.requests == [None, "bytes=1000-"]
    assert (tmp_path / "cache" / NASA).read_bytes() == nasa_zip


@pytest.mark.parametrize("files", [{}, {NASA: b"<html>moved</html>"}], ids=["404", "a web page"])
def test_a_failure_says_where_to_put_the_file_by_hand(server, tmp_path, nasa_zip, files):
    server.files = files
    with pytest.raises(InputError) as failure:
        server.get("nasa")
    assert f"save it as {tmp_path / 'cache' / NASA}" in str(failure.value)
    assert not list((tmp_path / "cache").iterdir())
    (tmp_path / "cache" / NASA).write_bytes(nasa_zip)
    server.get("nasa")
    assert len(server.requests) == 1 and (tmp_path / "out" / "B0101.mat").exists()


def test_an_archive_past_the_limit_leaves_nothing(server, tmp_path, monkeypatch, nasa_zip):
    monkeypatch.setattr(limits, "ARCHIVE_BYTES", replace(limits.ARCHIVE_BYTES, most=len(nasa_zip)))
    server.files[NASA] = nasa_zip
    with pytest.raises(InputError, match="past the limit"):
        server.get("nasa")
    assert not list((tmp_path / "out").iterdir())


def test_mistyped_names(server):
    with pytest.raises(InputError, match="Did you mean 'calce'"):
        server.get("calse")
    with pytest.raises(InputError, match="b1, b2"):
        server.get("mit", only=["b9"])

import contextlib
import json
import pickle
import subprocess
import sys
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from c_kernels.binding.layout import pack_image, unpack_image
from edge_models.base.errors import BundleError
from edge_models.bundle import IMAGE, Bundle
from edge_models.bundle.archive import FORMAT_VERSION, MAX_FILES, MAX_UNPACKED_BYTES
from edge_models.cells.rows import select_cycles
from edge_models.compiler import compile_network
from edge_models.inference.expected import expect
from edge_models.inference.prediction import predict
from testbed.tflite_models import dense_model
from tests import bundles

SOURCE = bundles.bundle_path("lstm")


def members(source=SOURCE):
    with zipfile.ZipFile(source) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(folder, files):
    path = folder / "changed.soh"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return path


def with_manifest(folder, change, source=SOURCE):
    files = members(source)
    manifest = json.loads(files["manifest.json"])
    change(manifest)
    return zipped(folder, files | {"manifest.json": json.dumps(manifest)})


def places(tree, path=()):
    """Of a list, only the first item: the rest are like it."""
    keys = tree if isinstance(tree, dict) else range(min(len(tree), 1))
    for key in keys:
        yield (*path, key)
        if isinstance(tree[key], dict | list):
            yield from places(tree[key], (*path, key))


def test_saving_and_loading_loses_nothing(tmp_path):
    bundle = Bundle.load(SOURCE)
    bundle.save(tmp_path / "copy.soh")
    copy = Bundle.load(tmp_path / "copy.soh")
    assert (copy.manifest, copy.files) == (bundle.manifest, bundle.files)
    assert len(bundle.files) == 5


def test_opening_a_bundle_and_both_references_need_no_tensorflow():
    script = (
        "import sys; from tests import bundles;"
        "from edge_models.inference.expected import expect;"
        "run = expect(bundles.bundle('tops'), bundles.unseen_cell());"
        "assert run.checks[-1] and 'tensorflow' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@given(st.data())
def test_a_damaged_file_is_refused_or_reads_the_same(tmp_path_factory, data):
    content = bytearray(SOURCE.read_bytes())
    # The zip's own headers are at both ends.
    place = data.draw(st.integers(-600, 100) | st.integers(0, len(content) - 1))
    if data.draw(st.booleans()):
        content[place] ^= data.draw(st.integers(1, 255))
    else:
        del content[place:]
    path = tmp_path_factory.getbasetemp() / "damaged.soh"
    path.write_bytes(content)
    with contextlib.suppress(BundleError):
        bundle = Bundle.load(path)
        assert (bundle.manifest, bundle.files) == (
            bundles.bundle("lstm").manifest,
            bundles.bundle("lstm").files,
        )


def changed_manifest(folder, name, data):
    source = bundles.bundle_path(name)
    place = data.draw(st.sampled_from(list(places(json.loads(members(source)["manifest.json"])))))
    value = data.draw(st.sampled_from([None, True, -1, 0, 3, 2**70, 1e300, "text", [], [0], {}]))

    def change(tree):
        for key in place[:-1]:
            tree = tree[key]
        tree[place[-1]] = value

    return with_manifest(folder, change, source)


@settings(max_examples=200)
@given(st.data())
def test_any_manifest_is_refused_or_usable(tmp_path_factory, data):
    with contextlib.suppress(BundleError):
        bundle = Bundle.load(changed_manifest(tmp_path_factory.getbasetemp(), "lstm", data))
        log = select_cycles(bundles.unseen_cell(), 1, 2)
        assert bundle.describe()
        assert len(expect(bundle, log).outcomes) == 2
        assert predict(bundle, log) == predict(bundles.bundle("lstm"), log)


@settings(max_examples=150)
@given(st.sampled_from(["emd-hybrid", "dual-stream"]), st.data())
def test_any_host_manifest_is_refused_or_usable(tmp_path_factory, name, data):
    with contextlib.suppress(BundleError):
        bundle = Bundle.load(changed_manifest(tmp_path_factory.getbasetemp(), name, data))
        assert len(predict(bundle, select_cycles(bundles.unseen_cell(), 1, 2))) == 2


@pytest.mark.parametrize("name", members())
def test_a_changed_or_missing_member_is_named(tmp_path, name):
    files = members()
    files[name] = files[name][:-1]
    with pytest.raises(BundleError, match=name.split(".")[0]):
        Bundle.load(zipped(tmp_path, files))
    del files[name]
    with pytest.raises(BundleError, match=name):
        Bundle.load(zipped(tmp_path, files))


@pytest.mark.parametrize(
    "place",
    [("readout", "biases"), ("readout", "head_gains"), ("scaling", "centres")],
    ids="-".join,
)
def test_a_manifest_that_disagrees_with_its_image_is_refused(tmp_path, place):
    def change(manifest):
        manifest["estimator"][place[0]][place[1]][1] += 2

    with pytest.raises(BundleError, match="not describe its image"):
        Bundle.load(with_manifest(tmp_path, change, bundles.bundle_path("tops")))


def test_an_image_with_another_network_is_refused(tmp_path):
    bundle = bundles.bundle("lstm")
    sections = unpack_image(bundle.image)
    sections["HEAD"] = compile_network(dense_model(bundle.model.input_bytes, (1,))).program
    Bundle(bundle.manifest, bundle.files | {IMAGE: pack_image(sections)}).save(tmp_path / "b.soh")
    with pytest.raises(BundleError, match="not describe its image"):
        Bundle.load(tmp_path / "b.soh")


def test_a_bundle_that_has_been_used_can_go_to_another_process():
    bundle, log = bundles.bundle("lstm"), select_cycles(bundles.unseen_cell(), 1, 2)
    rows = predict(bundle, log)
    assert predict(pickle.loads(pickle.dumps(bundle)), log) == rows


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    newer = with_manifest(tmp_path, lambda each: each.update(format_version=FORMAT_VERSION + 1))
    with pytest.raises(BundleError, match="Upgrade"):
        Bundle.load(newer)


def test_the_limits_are_named(tmp_path):
    with pytest.raises(BundleError, match="limit of 64 MB"):
        Bundle.load(zipped(tmp_path, {"image.bin": bytes(MAX_UNPACKED_BYTES + 1)}))
    with pytest.raises(BundleError, match=f"limit of {MAX_FILES} files"):
        Bundle.load(zipped(tmp_path, {str(n): b"" for n in range(MAX_FILES + 1)}))

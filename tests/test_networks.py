"""The networks against ISTA, the literal bank and finite differences."""

import numpy as np
import pytest

import psido_utils as pu
from psido_utils.networks import (
    OdlNormal,
    PsiDONet,
    PsiDONetConfig,
    build_network,
    load_network,
)
from psido_utils.networks.engines import fused, spectral
from psido_utils.networks.models.operators import convolution_with

import tensorflow as tf  # isort: skip

# One shape for nearly all tests, since each new one is compiled anew.
SIZE, LEVELS, TAU = 16, 2, 5
GEOMETRY = pu.Geometry(SIZE, range(20, 140, 4))
R, W = pu.Radon(GEOMETRY), pu.Wavelets(SIZE, levels=LEVELS)
TRUTH, DATA = pu.Dataset("validation", GEOMETRY).take(2)
B = R.adjoint(DATA)


def small(variant="O", **changes):
    return PsiDONetConfig(variant, **{"sets": 2, "tau": TAU, "levels": LEVELS} | changes)


def disturb(network, size=0.02):
    rng = np.random.default_rng(1)
    for variable in network.trainable_weights:
        variable.assign(variable + size * rng.normal(size=variable.shape).astype("float32"))
    return network


def by_the_formula(network, b):
    """The paper's two equations, with the literal bank."""
    w_of, config = network.wavelets, network.config
    normal = pu.Convolution(network.kernel / network.kernel_norm)
    b = w_of(b / network.kernel_norm)
    w = np.zeros_like(b)
    for alpha, beta, gamma, zeta in zip(*network.parameters(), strict=True):
        learned = pu.FilterBank.from_centre_taps(zeta, w_of)
        for _ in range(config.blocks_per_set):
            if config.variant == "F":
                frame = pu.FilterBank.from_kernel(normal, w_of).frame(config.tau)
                z = w + alpha * (b - beta * (frame(w) + learned(w)))
            else:
                z = w + alpha * (b - w_of(normal(w_of.adjoint(w)))) + beta * learned(w)
            w = pu.soft_threshold(z, gamma)
    return w_of.adjoint(w)


def gradients(network, inputs, targets):
    with tf.GradientTape() as tape:
        loss = tf.reduce_sum((network(tf.constant(inputs), training=True) - targets) ** 2)
    return [np.array(g) for g in tape.gradient(loss, network.trainable_weights)]


def test_fast_bank_equals_literal_bank_and_dense_matrix_for_every_pair():
    wavelets = pu.Wavelets(16, levels=3)
    kernel = pu.Convolution(np.random.default_rng(0).normal(size=(31, 31)) / 16)
    literal = pu.FilterBank.from_kernel(kernel, wavelets)
    engine = fused.FusedEngine(literal, wavelets, 1)
    basis = np.eye(256).reshape(-1, 16, 16)
    atoms = wavelets.adjoint(basis)
    fast = engine._images(engine._bank(engine._fixed, engine._scales(np.float32(atoms))))
    dense = wavelets(kernel(atoms))
    np.testing.assert_allclose(wavelets(fast.numpy()), dense, atol=1e-5)
    np.testing.assert_allclose(literal(basis), dense, atol=1e-5)


def test_a_sum_over_many_images_equals_the_unrolled_one(monkeypatch):
    left, right = np.random.default_rng(0).normal(size=(2, 4, 1, 1, 33, 3, 2, 2)).astype("float32")
    looped = spectral._contract(left, right, (3, 3), True)
    monkeypatch.setattr(spectral, "LONGEST_UNROLLED_SUM", 33)
    np.testing.assert_allclose(looped, spectral._contract(left, right, (3, 3), True), atol=1e-5)


def test_a_halved_batch_gives_the_same_images_and_gradients(monkeypatch):
    inputs, targets = pu.Dataset("validation", GEOMETRY).pairs(range(3))
    monkeypatch.setattr(fused, "SMALLEST_HALVED_BATCH", 3)
    network = disturb(PsiDONet(R.kernel, small()))
    assert [len(share) for share in network._engine._shares(tf.constant(inputs))] == [2, 2]
    np.testing.assert_allclose(
        network.reconstruct(inputs), by_the_formula(network, inputs), atol=2e-5
    )
    # Every pair of the three images, so each counts twice.
    by_pairs = [
        gradients(network, inputs[pair], targets[pair]) for pair in ([0, 1], [1, 2], [2, 0])
    ]
    for found, *parts in zip(gradients(network, inputs, targets), *by_pairs, strict=True):
        assert np.linalg.norm(2 * found - sum(parts)) < 1e-4 * np.linalg.norm(found)


def test_image_convolution_equals_the_fft():
    kernel = np.random.default_rng(0).normal(size=(31, 31)) / 16
    result = convolution_with(kernel)(tf.constant(TRUTH))
    np.testing.assert_allclose(result, pu.Convolution(kernel)(TRUTH), atol=1e-5)


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("variant", ["F", "O"])
def test_the_papers_start_is_ista(variant, positive):
    network = PsiDONet(R.kernel, small(variant, positive=positive, start="paper", sets=8))
    expected = pu.ista(R, DATA, iterations=24, wavelets=W)
    np.testing.assert_allclose(network.reconstruct(B), expected, atol=1e-4 * expected.max())


@pytest.mark.parametrize(
    "config",
    [small("F"), small("O"), small("F", tau=10, positive=True), small("O", wavelet="db2")],
    ids=["F", "O", "F+ with an even tau", "O with db2"],
)
def test_the_literal_blocks_follow_the_papers_equations(config):
    network = disturb(PsiDONet(R.kernel, config, engine="literal"))
    if not config.positive:
        scalars = network.scalars.numpy()
        scalars[2] = 0.5, -0.5
        network.scalars.assign(scalars)
        assert network.parameters().gamma[1] < 0
    images = network.reconstruct(B)
    np.testing.assert_allclose(images, by_the_formula(network, B), atol=2e-5)
    if config == small("O"):
        np.testing.assert_allclose(network.iterates(B[0])[-1], images[0], atol=1e-5)


@pytest.mark.parametrize("kind", ["F", "O", "O through ODL", "X"])
def test_gradients_match_finite_differences(kind):
    if kind == "X":
        network = build_network("psidonet-x", R.kernel, {"stages": 2, "channels": 4})
    else:
        normal = OdlNormal(GEOMETRY) if "ODL" in kind else None
        network = PsiDONet(R.kernel, small(kind[0]), normal=normal)
    disturb(network)
    largest = sorted(
        zip(network.trainable_weights, gradients(network, B, TRUTH), strict=True),
        key=lambda pair: -np.linalg.norm(pair[1]),
    )[:3]
    step = 3e-3  # a tenth of it drowns in float32 rounding, and ten times it crosses kinks
    for variable, gradient in largest:
        start, losses = variable.numpy(), []
        for sign in (1, -1):
            variable.assign(start + sign * step * gradient / np.linalg.norm(gradient))
            losses.append(np.sum((network.reconstruct(B) - TRUTH.astype(float)) ** 2))
        variable.assign(start)
        slope = (losses[0] - losses[1]) / (2 * step)
        assert slope == pytest.approx(np.linalg.norm(gradient), rel=0.01)


@pytest.mark.parametrize("pixel_size", [1, 0.5])
def test_odl_normal_is_the_normal_operator(pixel_size):
    data = pu.Dataset("validation", pu.Geometry(pixel_size=pixel_size))
    image = data[0][0]
    found = OdlNormal(data.geometry)(tf.constant(image[None]))[0]
    assert pu.relative_error(data.radon.adjoint(data.radon(image)), found) < 3e-3


def test_untrained_x_converges_to_total_variation():
    network = build_network("psidonet-x", R.kernel, {"warmup": 1500, "stages": 1, "channels": 4})
    expected = pu.tv(R, DATA, lam=3e-4, iterations=1500)
    assert pu.relative_error(expected[0], network.reconstruct(B)[0]) < 0.01


def test_half_precision_is_close_but_not_the_same(tmp_path):
    network = disturb(PsiDONet(R.kernel, small()))
    network.export_weights(tmp_path / "half.npz", half=True)
    images = load_network(tmp_path / "half.npz").reconstruct(B)
    assert 0 < pu.relative_error(network.reconstruct(B)[0], images[0]) < 1e-3


def test_every_operation_of_a_training_step_has_a_gpu_kernel():
    from tensorflow.python.framework.kernels import get_registered_kernels_for_op

    from psido_utils.networks.training.step import TrainingStep

    def without_kernel(network):
        graph = (
            TrainingStep(network, 1.0).graph.get_concrete_function(B, TRUTH).graph.as_graph_def()
        )
        functions = graph.library.function
        ops = {
            node.op for nodes in [graph.node, *(f.node_def for f in functions)] for node in nodes
        }
        devices = {
            op: {k.device_type for k in get_registered_kernels_for_op(op).kernel} for op in ops
        }
        return {op for op, kinds in devices.items() if not kinds & {"GPU", "DEFAULT"}}

    if not tf.test.is_built_with_cuda():
        pytest.skip("this TensorFlow was built without GPU kernels")
    assert without_kernel(PsiDONet(R.kernel, small("F", positive=True))) == set()
    assert without_kernel(PsiDONet(R.kernel, small("O"))) == set()
    assert without_kernel(build_network("psidonet-x", R.kernel, {"stages": 1})) == set()
    through_odl = PsiDONet(R.kernel, small(), normal=OdlNormal(GEOMETRY))
    assert without_kernel(through_odl) == {"PyFuncStateless"}


@pytest.mark.parametrize(
    "build, cause",
    [
        (lambda: PsiDONet(R.kernel, small("F", wavelet="db2")), "Haar"),
        (lambda: PsiDONet(R.kernel, small("F"), normal=abs), "only O"),
        (lambda: PsiDONet(np.triu(R.kernel), small()), "not symmetric"),
        (lambda: PsiDONet(R.kernel, small(levels=5)), "32 divides"),
        (lambda: PsiDONet(R.kernel, small(), engine="c"), "coarsest subband"),
        (lambda: PsiDONet(R.kernel, small()).reconstruct(DATA), "last two axes"),
        (lambda: small(tau=0), "tau"),
        (lambda: build_network("unet", R.kernel, {"tau": 3}), "no setting tau"),
    ],
)
def test_refusals_name_their_cause(build, cause):
    with pytest.raises(pu.InputError, match=cause):
        build()

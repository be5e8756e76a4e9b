"""plenoptic's Portilla-Simoncelli synthesis, by the recipe of its documentation.

    PEER_PYTHON multiscale_peer.py EXEMPLAR OUT

`multiscale_speed` runs this in an environment that has plenoptic and need not have frame-jax.
It prints the seconds taken, without imports and files.
"""

import sys
import time

import imageio.v3 as imageio
import plenoptic
import torch


def main(exemplar: str, out: str) -> None:
    """Synthesises one 8-bit grey exemplar."""
    image = torch.from_numpy(imageio.imread(exemplar) / 255).float()[None, None]
    image = image.to("cuda" if torch.cuda.is_available() else "cpu")
    start = time.perf_counter()
    plenoptic.set_seed(0)
    model = plenoptic.models.PortillaSimoncelli(image.shape[-2:]).to(image.device)
    loss = plenoptic.loss.portilla_simoncelli_loss_factory(model, image)
    metamer = plenoptic.Metamer(image, model, loss_function=loss)
    settings = {
        "lr": 1,
        "max_iter": 10,
        "max_eval": 10,
        "history_size": 100,
        "line_search_fn": "strong_wolfe",
    }
    metamer.setup(optimizer=torch.optim.LBFGS, optimizer_kwargs=settings)
    metamer.synthesize(max_iter=100)
    print(time.perf_counter() - start)
    imageio.imwrite(
        out, (metamer.metamer.detach().cpu()[0, 0].clip(0, 1) * 255).round().byte().numpy()
    )


if __name__ == "__main__":
    main(*sys.argv[1:])

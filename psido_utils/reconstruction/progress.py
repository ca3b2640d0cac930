"""A progress bar that appears only on a terminal, and only once the work has taken a while."""

from tqdm.auto import tqdm

DELAY_SECONDS = 2
FORMAT = "{l_bar}{bar}| {elapsed}<{remaining}"


def progress_bar(label: str, total: int, is_wanted: bool) -> tqdm:
    """A bar that may also advance by fractions."""
    disable = None if is_wanted else True
    style = {"delay": DELAY_SECONDS, "bar_format": FORMAT, "miniters": 0}
    return tqdm(desc=label, total=total, disable=disable, **style)

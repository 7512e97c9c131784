"""The named scores on real data, against figures from NumPy and SciPy."""

import ssm_rs as ssm


def test_letter_frequencies_link_translations(real_data):
    folder = real_data / "udhr_letters"
    left, right = (ssm.read(folder / f"{side}.csv.gz") for side in ("left", "right"))
    paper = ssm.fixed_test(left, right, k=354).evaluate(folder / "truth.csv")
    assigned = ssm.match(left, right, k="all", score="js").evaluate(folder / "truth.csv")
    assert (round(paper.recall, 3), round(assigned.recall, 3)) == (0.839, 0.983)

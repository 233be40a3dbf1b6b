"""Costs, structural estimates and counterfactual figures reported by Hubner and Kabatek (2026).

Couples are keyed by (man, woman). The surplus is that of the high-cost regime, and psi is what
cheap divorce takes off it.
"""

__all__ = [
    "ADMINISTRATIVE_DIVORCE_COST", "CELEBRATION_COST", "DIVORCE_COST", "EFFECTS_2040", "LOG_SCALES",
    "LOSS", "PSI", "SURPLUS", "TREND", "TREND_LOG_SCALES", "TREND_SURPLUS", "TWO_TYPE_PSI",
    "TWO_TYPE_SURPLUS", "WEDDING_COST",
]  # fmt: skip

#: Euros for an uncontested court divorce, as a range (Section 2.1). The paper takes its costs from
#: practitioners' guides and fee schedules, and notes that couples on low incomes are subsidised.
DIVORCE_COST = (3000, 5000)
#: The fewest euros that an administrative divorce costs in other countries (Section 2.1). The paper
#: gives no price for a flash divorce, only a saving of often several thousand euros (Section 1).
ADMINISTRATIVE_DIVORCE_COST = 80
#: Euros for a basic civil wedding, at the start and the end of the sample (Appendix A.1).
WEDDING_COST = (100, 200)
#: Euros for the average celebration, as a range (Appendix A.1, from online sources).
CELEBRATION_COST = (10_000, 15_000)

_COUPLES = [("U", "U"), ("CH", "CH"), ("CH", "CW"), ("CW", "CH"), ("CW", "CW")]

#: The surplus in the baseline specification.
SURPLUS = dict(zip(_COUPLES, [-1.13, 1.64, 0.55, 1.47, 1.90], strict=True))
#: What cheap divorce takes off the surplus, in the baseline and with trends.
PSI = dict(zip(_COUPLES[1:], [0.12, 0.00, 0.00, 0.06], strict=True))
#: The logs of the shocks' scales in the baseline.
LOG_SCALES = {"U": 0.0, "CH": -1.27, "CW": -1.36}
#: The estimator's loss in the baseline.
LOSS = 0.21

#: The surplus in the minimal specification. The paper prints no scales for it.
TWO_TYPE_SURPLUS = {("U", "U"): -1.12, ("C", "C"): 3.31}
#: What cheap divorce takes off the surplus in the minimal specification.
TWO_TYPE_PSI = {("C", "C"): 0.05}

#: The surplus at time 0 in the specification with trends (Table C2).
TREND_SURPLUS = dict(zip(_COUPLES, [-0.91, 1.53, 0.29, 1.59, 1.95], strict=True))
#: The change in that surplus as time runs from 0 to 1.
TREND = dict(zip(_COUPLES, [0.54, -0.06, -0.03, 0.11, 0.04], strict=True))
#: The logs of the shocks' scales in the specification with trends.
TREND_LOG_SCALES = {"U": 0.0, "CH": -1.55, "CW": -1.62}

#: The 2040 figures as (percentage points, per cent, the scenario that they describe). Each is
#: relative to the other scenario. The paper gives the extra married women as both 3.2 and 3.1.
EFFECTS_2040 = {
    "married or divorced men": (3.1, 55.6, "low"),
    "married or divorced women": (3.2, 53.7, "low"),
    "cohabiting couples": (3.6, 20.5, "high"),
    "couples CW-CW": (-1.6, -49.5, "high"),
    "couples CW-CH": (-1.2, -27.1, "high"),
    "women CH": (1.5, 36.0, "low"),
    "welfare": (float("nan"), 17.0, "low"),
}

"""Step 2 of a panel: the paper's rules, which say who counts in a year, and with what type.

A registrar's marital status becomes one of the types U, CH and CW (or U and C), numbered from 0.
Traits are added afterwards.
"""

from collections import Counter

import numpy as np

from ...errors import InputError
from ._records import Integers, Mask, PanelOptions, Rows
from .cells import MISSING, STATUSES

Tally = Counter[tuple[str, str]]
"""How many rows each rule met, by the rule and what it did to them."""

_MARRIED, _PARTNERSHIP, _DIVORCED = map(STATUSES.index, ("married", "partnership", "divorced"))
U, _CH = 0, 1  # With roles, CW is CH + 1. Without, C takes the place of CH.
_ACTIONS = {"remove": "removed", "single": "counted as single", "keep": "kept"}


def select(rows: Rows, rules: PanelOptions, tally: Tally) -> tuple[Mask, Mask]:
    """Which rows are kept, and which of them count as living with their partner.

    A cell that cannot be read removes nobody. It is refused if no other rule removes its row.
    """
    sex, age, mate = rows["sex"], rows["age"], rows.mate
    kept, coupled = np.ones(len(rows), dtype=bool), rows["partner"] != MISSING

    def apply(rule: str, choice: str, hit: Mask) -> None:
        tally[rule, _ACTIONS[choice]] += int((hit & kept).sum())
        if choice == "remove":
            kept[hit] = False
        elif choice == "single":
            coupled[hit] = False

    # The last pair of limits is for an unknown sex, whose value is -1.
    ages = [rules.ages_men, rules.ages_women]
    youngest, oldest = np.array([*ages, (np.min(ages), np.max(ages))]).T
    inside = rows.columns.get("institutionalised", np.zeros_like(sex))
    same_sex = (mate != MISSING) & (sex != MISSING) & (sex == sex[mate])
    # The rules apply in this order, so that the last one sees whom the others removed.
    apply("age", "remove", (age != MISSING) & ((age < youngest[sex]) | (age > oldest[sex])))
    apply("institutionalised", rules.institutionalised, inside == 1)
    if rules.one_sided == "remove":
        apply("partner does not point back", "remove", rows.one_sided())
    apply("same-sex couple", rules.same_sex, same_sex)
    apply("partner has no row", rules.lone_partner, coupled & (mate == MISSING))
    apply("partner out of the sample", rules.lone_partner, coupled & ~kept[mate])

    # Whether work is needed depends on the type, which is assigned next.
    unused = {"full_time", "person", "partner", "year"}
    if rules.institutionalised == "keep":
        unused.add("institutionalised")
    for column in rows.columns:
        if column not in unused:
            rows.require(column, kept)
    if not kept.any():
        raise InputError(
            f"{rows.records.name}: the rules leave nobody in {rows.year}. Check the columns "
            "'age' and 'partner', or widen ages_men and ages_women."
        )
    return kept, coupled & kept


def assign_types(
    rows: Rows, last_type: Integers, rules: PanelOptions, kept: Mask, tally: Tally
) -> Integers:
    """Everyone's type, in the sample or not. It is `MISSING` where a cell that it needs is.

    `last_type` has each person's type when last seen, and is brought up to date. The `tally`
    counts the `kept` rows, of which the years before the sample have none.
    """
    status, mate = rows["marital_status"], rows.mate
    role = np.full(len(rows), _CH, dtype=np.int8)
    if rules.roles:
        role = np.where(rows["full_time"] == MISSING, MISSING, _CH + rows["full_time"])

    # The married have a role, unless they live with someone who is known not to be married.
    unknown, partnership = status == MISSING, status == _PARTNERSHIP
    married = (status == _MARRIED) | (partnership & (rules.partnerships == "married"))
    new_partner = married & (mate != MISSING) & ~(married | unknown)[mate]

    # The divorced and widowed keep a role while they live alone.
    alone = rows["partner"] == MISSING
    formerly = (status >= _DIVORCED) & alone
    last = last_type[rows["person"]]
    unseen, had_role = formerly & (last == MISSING), formerly & (last > U)

    # The first condition that holds gives the type.
    types = np.select(
        [unknown, married & ~new_partner, had_role, unseen & (rules.already_divorced == "work")],
        [MISSING, role, last if rules.keep_role else role, role],
        default=U,
    )
    last_type[rows["person"]] = np.where(unknown, last, types)

    held = "kept their role" if rules.keep_role else "given a role by work"
    first_seen = "given a role by work" if rules.already_divorced == "work" else "counted as U"
    repartnered = (status >= _DIVORCED) & ~unseen & ~had_role
    for rule, action, hit in (
        ("registered partner", f"counted as {rules.partnerships}", partnership),
        ("married, partner is not", "counted as cohabiting", new_partner),
        ("married, lives alone", "counted as single", married & alone),
        ("divorced or widowed, alone", held, had_role),
        ("divorced or widowed, has re-partnered", "counted as U", repartnered),
        ("already divorced or widowed when first seen", first_seen, unseen),
    ):
        tally[rule, action] += int((hit & kept).sum())
    return types

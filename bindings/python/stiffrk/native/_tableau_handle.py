"""Mirrors tableau.h."""

import enum

from .._library import declare

SIGNATURES = {
    "tableau_create": "p:",
    "tableau_destroy": "v:p",
    "tableau_message": "s:p",
    "tableau_set_name": "i:ps",
    "tableau_set_nodes": "i:pip",
    "tableau_set_coefficients": "i:pippp",
    "tableau_set_embedded": "i:pp",
    "tableau_set_diagonal": "i:pp",
    "tableau_property": "i:pi",
    "tableau_array": "i:piip",
    "set_tableau": "i:pp",
    "set_diagonal_iterations": "i:pi",
    "set_step_control": "i:pi",
}
declare(SIGNATURES)

UNTIL_CONVERGED = -1
STEP_CONTROLS = {"predictive": 0, "cash": 1}


class Property(enum.IntEnum):
    STAGES = 0
    ORDER = 1
    EMBEDDED_ORDER = 2
    STAGE_ORDER = 3
    CONDITION_B = 4
    CONDITION_C = 5
    CONDITION_D = 6
    STIFFLY_ACCURATE = 7
    A_STABLE = 8
    L_STABLE = 9


class Part(enum.IntEnum):
    MATRIX = 0
    WEIGHTS = 1
    NODES = 2
    EMBEDDED = 3
    DIAGONAL = 4
    NUMERATOR = 5
    DENOMINATOR = 6


class TableauHandle:
    """What a solver needs of a `Tableau`."""

    name: str
    _handle: int

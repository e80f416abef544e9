! The constants of stiffrk.h, which describes them.
module stiffrk_constants
    implicit none

    ! stiffrk_status_code
    integer, parameter :: STIFFRK_OK = 0
    integer, parameter :: STIFFRK_BAD_OPTION = 1
    integer, parameter :: STIFFRK_BAD_CALL = 2
    integer, parameter :: STIFFRK_OUT_OF_MEMORY = 3
    integer, parameter :: STIFFRK_UNSUPPORTED = 4
    integer, parameter :: STIFFRK_STOPPED = 5
    integer, parameter :: STIFFRK_TOO_MANY_STEPS = 6
    integer, parameter :: STIFFRK_STEP_TOO_SMALL = 7
    integer, parameter :: STIFFRK_SINGULAR = 8
    integer, parameter :: STIFFRK_NOT_FINITE = 9
    integer, parameter :: STIFFRK_INCONSISTENT = 10
    integer, parameter :: STIFFRK_BAD_JACOBIAN = 11

    ! stiffrk_cause_code
    integer, parameter :: STIFFRK_CAUSE_NONE = 0
    integer, parameter :: STIFFRK_CAUSE_OBSERVER = 1
    integer, parameter :: STIFFRK_CAUSE_REFUSED = 2
    integer, parameter :: STIFFRK_CAUSE_ERROR_TEST = 3
    integer, parameter :: STIFFRK_CAUSE_NEWTON = 4
    integer, parameter :: STIFFRK_CAUSE_ACCUMULATION = 5
    integer, parameter :: STIFFRK_CAUSE_CHATTERING = 6
    integer, parameter :: STIFFRK_CAUSE_BLOW_UP = 7
    integer, parameter :: STIFFRK_CAUSE_JACOBIAN = 8

    ! stiffrk_verdict
    integer, parameter :: STIFFRK_ACCEPTED = 0
    integer, parameter :: STIFFRK_REJECTED_ERROR = 1
    integer, parameter :: STIFFRK_REJECTED_NEWTON = 2
    integer, parameter :: STIFFRK_REJECTED_SINGULAR = 3
    integer, parameter :: STIFFRK_REJECTED_NOT_FINITE = 4
    integer, parameter :: STIFFRK_REJECTED_CALLBACK = 5

    ! stiffrk_consistency
    integer, parameter :: STIFFRK_START_CHECK = 0
    integer, parameter :: STIFFRK_START_CORRECT = 1
    integer, parameter :: STIFFRK_START_TRUST = 2

    ! stiffrk_history
    integer, parameter :: STIFFRK_KEEP_POINTS = 1
    integer, parameter :: STIFFRK_KEEP_DENSE = 2
    integer, parameter :: STIFFRK_KEEP_EVENTS = 4

    ! stiffrk_counter
    integer, parameter :: STIFFRK_COUNT_RHS = 0
    integer, parameter :: STIFFRK_COUNT_JACOBIANS = 1
    integer, parameter :: STIFFRK_COUNT_STEPS = 2
    integer, parameter :: STIFFRK_COUNT_ACCEPTED = 3
    integer, parameter :: STIFFRK_COUNT_REJECTED = 4
    integer, parameter :: STIFFRK_COUNT_FACTORIZATIONS = 5
    integer, parameter :: STIFFRK_COUNT_SOLVES = 6
    integer, parameter :: STIFFRK_COUNT_EXTRA_RHS = 7
    integer, parameter :: STIFFRK_COUNT_EVENTS = 8
    integer, parameter :: STIFFRK_COUNT_OUTPUTS = 9
    integer, parameter :: STIFFRK_COUNT_POINTS = 10
    integer, parameter :: STIFFRK_COUNT_LINEAR_ITERATIONS = 11
    integer, parameter :: STIFFRK_COUNT_PRECONDITIONER = 12
    integer, parameter :: STIFFRK_COUNT_STAGNATIONS = 13
    integer, parameter :: STIFFRK_COUNT_TIGHTENINGS = 14
    integer, parameter :: STIFFRK_COUNT_RESTORATIONS = 15
    integer, parameter :: STIFFRK_COUNT_HIDDEN_ERRORS = 16
    integer, parameter :: STIFFRK_COUNT_NOISE_FLOORS = 17
    integer, parameter :: STIFFRK_COUNT_ROSENBROCK_STEPS = 18

    ! stiffrk_constant
    integer, parameter :: STIFFRK_NO_EVENT = -1
    integer, parameter :: STIFFRK_MAX_SYSTEMS = 32
    integer, parameter :: STIFFRK_MAX_SIZE = 1000000000
end module stiffrk_constants

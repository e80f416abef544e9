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
    integer, parameter :: STIFFRK_NOT_STEADY = 12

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
    integer, parameter :: STIFFRK_CAUSE_UNSTABLE = 9
    integer, parameter :: STIFFRK_CAUSE_CYCLE = 10
    integer, parameter :: STIFFRK_CAUSE_GROWTH = 11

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

    ! stiffrk_operation, of model.h
    integer, parameter :: STIFFRK_OP_CONSTANT = 0
    integer, parameter :: STIFFRK_OP_TIME = 1
    integer, parameter :: STIFFRK_OP_STATE = 2
    integer, parameter :: STIFFRK_OP_SLOPE = 3
    integer, parameter :: STIFFRK_OP_PARAMETER = 4
    integer, parameter :: STIFFRK_OP_ADD = 5
    integer, parameter :: STIFFRK_OP_SUBTRACT = 6
    integer, parameter :: STIFFRK_OP_MULTIPLY = 7
    integer, parameter :: STIFFRK_OP_DIVIDE = 8
    integer, parameter :: STIFFRK_OP_POWER = 9
    integer, parameter :: STIFFRK_OP_MIN = 10
    integer, parameter :: STIFFRK_OP_MAX = 11
    integer, parameter :: STIFFRK_OP_REMAINDER = 12
    integer, parameter :: STIFFRK_OP_ATAN2 = 13
    integer, parameter :: STIFFRK_OP_LESS = 14
    integer, parameter :: STIFFRK_OP_LESS_EQUAL = 15
    integer, parameter :: STIFFRK_OP_EQUAL = 16
    integer, parameter :: STIFFRK_OP_AND = 17
    integer, parameter :: STIFFRK_OP_OR = 18
    integer, parameter :: STIFFRK_OP_NOT = 19
    integer, parameter :: STIFFRK_OP_SELECT = 20
    integer, parameter :: STIFFRK_OP_INTERPOLATE = 21
    integer, parameter :: STIFFRK_OP_LOOKUP = 22
    integer, parameter :: STIFFRK_OP_NEGATE = 23
    integer, parameter :: STIFFRK_OP_ABS = 24
    integer, parameter :: STIFFRK_OP_FLOOR = 25
    integer, parameter :: STIFFRK_OP_SQRT = 26
    integer, parameter :: STIFFRK_OP_CBRT = 27
    integer, parameter :: STIFFRK_OP_EXP = 28
    integer, parameter :: STIFFRK_OP_EXPM1 = 29
    integer, parameter :: STIFFRK_OP_LOG = 30
    integer, parameter :: STIFFRK_OP_LOG1P = 31
    integer, parameter :: STIFFRK_OP_LOG10 = 32
    integer, parameter :: STIFFRK_OP_SIN = 33
    integer, parameter :: STIFFRK_OP_COS = 34
    integer, parameter :: STIFFRK_OP_TAN = 35
    integer, parameter :: STIFFRK_OP_ASIN = 36
    integer, parameter :: STIFFRK_OP_ACOS = 37
    integer, parameter :: STIFFRK_OP_ATAN = 38
    integer, parameter :: STIFFRK_OP_SINH = 39
    integer, parameter :: STIFFRK_OP_COSH = 40
    integer, parameter :: STIFFRK_OP_TANH = 41
    integer, parameter :: STIFFRK_OP_ASINH = 42
    integer, parameter :: STIFFRK_OP_ACOSH = 43
    integer, parameter :: STIFFRK_OP_ATANH = 44
    integer, parameter :: STIFFRK_OP_ERF = 45
    integer, parameter :: STIFFRK_OP_ERFC = 46
    integer, parameter :: STIFFRK_OP_EVENT = 47
    integer, parameter :: STIFFRK_OP_STOP = 48

    ! stiffrk_output, of model.h
    integer, parameter :: STIFFRK_OUTPUT_RHS = 0
    integer, parameter :: STIFFRK_OUTPUT_RESIDUAL = 1
    integer, parameter :: STIFFRK_OUTPUT_MASS = 2
    integer, parameter :: STIFFRK_OUTPUT_EVENTS = 3
    integer, parameter :: STIFFRK_OUTPUT_HANDLER = 4

    integer, parameter :: STIFFRK_OWN_START = 0
    integer, parameter :: STIFFRK_OWN_END = 1
    integer, parameter :: STIFFRK_OWN_TIMES = 2
    integer, parameter :: STIFFRK_OWN_STOP_TIMES = 3
    integer, parameter :: STIFFRK_OWN_SENSITIVITIES = 4

    ! stiffrk_model_property_code, of model.h
    integer, parameter :: STIFFRK_MODEL_SIZE = 0
    integer, parameter :: STIFFRK_MODEL_PARAMETERS = 1
    integer, parameter :: STIFFRK_MODEL_EVENTS = 2
    integer, parameter :: STIFFRK_MODEL_OPERATIONS = 3
    integer, parameter :: STIFFRK_MODEL_SWITCHES = 4
    integer, parameter :: STIFFRK_MODEL_AUTONOMOUS = 5
    integer, parameter :: STIFFRK_MODEL_SMOOTH = 6
    integer, parameter :: STIFFRK_MODEL_IDENTITY = 7
end module stiffrk_constants

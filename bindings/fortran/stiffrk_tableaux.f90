! The functions and constants of tableau.h, which describes them. An absent argument stands for NULL, and the
! number of stages follows from the arrays.
module stiffrk_tableaux
    use, intrinsic :: iso_c_binding
    use stiffrk_constants, only: STIFFRK_OK, STIFFRK_BAD_OPTION
    use handle_stiffrk, only: stiffrk_solver, passed, length_of, copy_string, refusal_length
    implicit none
    private
    public :: stiffrk_tableau_create, stiffrk_tableau_destroy, stiffrk_tableau_message
    public :: stiffrk_tableau_set_name, stiffrk_tableau_set_nodes, stiffrk_tableau_set_coefficients
    public :: stiffrk_tableau_set_embedded, stiffrk_tableau_set_diagonal
    public :: stiffrk_tableau_property, stiffrk_tableau_array
    public :: stiffrk_set_tableau, stiffrk_set_diagonal_iterations, stiffrk_set_step_control

    ! stiffrk_tableau_property_code
    integer, parameter, public :: STIFFRK_TABLEAU_STAGES = 0
    integer, parameter, public :: STIFFRK_TABLEAU_ORDER = 1
    integer, parameter, public :: STIFFRK_TABLEAU_EMBEDDED_ORDER = 2
    integer, parameter, public :: STIFFRK_TABLEAU_STAGE_ORDER = 3
    integer, parameter, public :: STIFFRK_TABLEAU_CONDITION_B = 4
    integer, parameter, public :: STIFFRK_TABLEAU_CONDITION_C = 5
    integer, parameter, public :: STIFFRK_TABLEAU_CONDITION_D = 6
    integer, parameter, public :: STIFFRK_TABLEAU_STIFFLY_ACCURATE = 7
    integer, parameter, public :: STIFFRK_TABLEAU_A_STABLE = 8
    integer, parameter, public :: STIFFRK_TABLEAU_L_STABLE = 9

    ! stiffrk_tableau_array_code
    integer, parameter, public :: STIFFRK_TABLEAU_MATRIX = 0
    integer, parameter, public :: STIFFRK_TABLEAU_WEIGHTS = 1
    integer, parameter, public :: STIFFRK_TABLEAU_NODES = 2
    integer, parameter, public :: STIFFRK_TABLEAU_EMBEDDED = 3
    integer, parameter, public :: STIFFRK_TABLEAU_DIAGONAL = 4
    integer, parameter, public :: STIFFRK_TABLEAU_NUMERATOR = 5
    integer, parameter, public :: STIFFRK_TABLEAU_DENOMINATOR = 6

    ! stiffrk_step_control
    integer, parameter, public :: STIFFRK_CONTROL_PREDICTIVE = 0
    integer, parameter, public :: STIFFRK_CONTROL_CASH = 1

    ! stiffrk_tableau_constant
    integer, parameter, public :: STIFFRK_UNTIL_CONVERGED = -1
    integer, parameter, public :: STIFFRK_MAX_STAGES = 32

    ! A copy refers to the same tableau, as a copy of the C pointer does.
    type, public :: stiffrk_tableau
        private
        type(c_ptr) :: handle = c_null_ptr
        character(200) :: message = ""  ! of a failure that the C library never saw
        character(refusal_length) :: refusal = ""  ! the latest of these since the coefficients were set
    end type

    interface
        type(c_ptr) function c_create() bind(c, name="stiffrk_tableau_create")
            import
        end function
        subroutine c_destroy(tableau) bind(c, name="stiffrk_tableau_destroy")
            import
            type(c_ptr), value :: tableau
        end subroutine
        pure type(c_ptr) function c_message(tableau) bind(c, name="stiffrk_tableau_message")
            import
            type(c_ptr), value :: tableau
        end function
        integer(c_int32_t) function c_set_name(tableau, name) bind(c, name="stiffrk_tableau_set_name")
            import
            type(c_ptr), value :: tableau
            character(kind=c_char), intent(in) :: name(*)
        end function
        integer(c_int32_t) function c_set_nodes(tableau, stages, c) bind(c, name="stiffrk_tableau_set_nodes")
            import
            type(c_ptr), value :: tableau
            integer(c_int32_t), value :: stages
            real(c_double), intent(in) :: c(*)
        end function
        integer(c_int32_t) function c_set_coefficients(tableau, stages, a, b, c) &
            bind(c, name="stiffrk_tableau_set_coefficients")
            import
            type(c_ptr), value :: tableau
            integer(c_int32_t), value :: stages
            real(c_double), intent(in) :: a(*), b(*)
            real(c_double), intent(in), optional :: c(*)
        end function
        integer(c_int32_t) function c_set_embedded(tableau, weights) bind(c, name="stiffrk_tableau_set_embedded")
            import
            type(c_ptr), value :: tableau
            real(c_double), intent(in), optional :: weights(*)
        end function
        integer(c_int32_t) function c_set_diagonal(tableau, diagonal) bind(c, name="stiffrk_tableau_set_diagonal")
            import
            type(c_ptr), value :: tableau
            real(c_double), intent(in), optional :: diagonal(*)
        end function
        integer(c_int32_t) function c_property(tableau, property) bind(c, name="stiffrk_tableau_property")
            import
            type(c_ptr), value :: tableau
            integer(c_int32_t), value :: property
        end function
        integer(c_int32_t) function c_array(tableau, array, capacity, values) bind(c, name="stiffrk_tableau_array")
            import
            type(c_ptr), value :: tableau
            integer(c_int32_t), value :: array, capacity
            real(c_double), intent(out), optional :: values(*)
        end function
        integer(c_int32_t) function c_set_tableau(solver, tableau) bind(c, name="stiffrk_set_tableau")
            import
            type(c_ptr), value :: solver, tableau
        end function
        integer(c_int32_t) function c_set_diagonal_iterations(solver, count) &
            bind(c, name="stiffrk_set_diagonal_iterations")
            import
            type(c_ptr), value :: solver
            integer(c_int32_t), value :: count
        end function
        integer(c_int32_t) function c_set_step_control(solver, control) bind(c, name="stiffrk_set_step_control")
            import
            type(c_ptr), value :: solver
            integer(c_int32_t), value :: control
        end function
    end interface

contains

    type(stiffrk_tableau) function stiffrk_tableau_create() result(tableau)
        tableau%handle = c_create()
    end function

    subroutine stiffrk_tableau_destroy(tableau)
        type(stiffrk_tableau), intent(inout) :: tableau
        call c_destroy(tableau%handle)
        tableau = stiffrk_tableau()
    end subroutine

    pure integer function tableau_message_length(tableau) result(length)
        type(stiffrk_tableau), intent(in) :: tableau
        length = len_trim(tableau%message)
        if (length == 0) length = length_of(c_message(tableau%handle))
    end function

    function stiffrk_tableau_message(tableau) result(text)
        type(stiffrk_tableau), intent(in) :: tableau
        character(tableau_message_length(tableau)) :: text
        text = tableau%message
        if (tableau%message == "") call copy_string(c_message(tableau%handle), text)
    end function

    integer function stiffrk_tableau_set_name(tableau, name) result(status)
        type(stiffrk_tableau), intent(inout) :: tableau
        character(*), intent(in) :: name
        tableau%message = ""
        status = c_set_name(tableau%handle, trim(name)//c_null_char)
        if (status == STIFFRK_OK) tableau%refusal = ""
    end function

    integer function stiffrk_tableau_set_nodes(tableau, c) result(status)
        type(stiffrk_tableau), intent(inout) :: tableau
        real(c_double), intent(in) :: c(:)
        tableau%message = ""
        status = c_set_nodes(tableau%handle, size(c), c)
        if (status == STIFFRK_OK) tableau%refusal = ""
    end function

    integer function stiffrk_tableau_set_coefficients(tableau, a, b, c) result(status)
        type(stiffrk_tableau), intent(inout) :: tableau
        real(c_double), intent(in) :: a(:, :), b(:)
        real(c_double), intent(in), optional :: c(:)
        status = check_length(tableau, "a column of a", size(a, 1), size(b))
        if (status == STIFFRK_OK) status = check_length(tableau, "a row of a", size(a, 2), size(b))
        if (status == STIFFRK_OK) status = check_vector(tableau, "c", c, size(b))
        if (status == STIFFRK_OK) status = c_set_coefficients(tableau%handle, size(b), a, b, c)
        if (status == STIFFRK_OK) tableau%refusal = ""
    end function

    integer function stiffrk_tableau_set_embedded(tableau, weights) result(status)
        type(stiffrk_tableau), intent(inout) :: tableau
        real(c_double), intent(in), optional :: weights(:)
        status = check_vector(tableau, "weights", weights, c_property(tableau%handle, STIFFRK_TABLEAU_STAGES))
        if (status == STIFFRK_OK) status = c_set_embedded(tableau%handle, weights)
    end function

    integer function stiffrk_tableau_set_diagonal(tableau, diagonal) result(status)
        type(stiffrk_tableau), intent(inout) :: tableau
        real(c_double), intent(in), optional :: diagonal(:)
        status = check_vector(tableau, "diagonal", diagonal, c_property(tableau%handle, STIFFRK_TABLEAU_STAGES))
        if (status == STIFFRK_OK) status = c_set_diagonal(tableau%handle, diagonal)
    end function

    integer function stiffrk_tableau_property(tableau, property)
        type(stiffrk_tableau), intent(in) :: tableau
        integer, intent(in) :: property
        stiffrk_tableau_property = c_property(tableau%handle, property)
    end function

    ! The whole array; empty for an unknown one. A comes by columns, ready for `reshape`.
    function stiffrk_tableau_array(tableau, array) result(values)
        type(stiffrk_tableau), intent(in) :: tableau
        integer, intent(in) :: array
        real(c_double), allocatable :: values(:)
        integer :: length
        length = c_array(tableau%handle, array, 0)
        allocate (values(max(0, length)))
        length = c_array(tableau%handle, array, size(values), values)
    end function

    integer function stiffrk_set_tableau(solver, tableau) result(status)
        type(stiffrk_solver), intent(in) :: solver
        type(stiffrk_tableau), intent(in) :: tableau
        status = passed(solver, c_set_tableau(solver%handle, tableau%handle))
        if (status == STIFFRK_OK .and. tableau%refusal /= "") &
            solver%context%refusal = "in the tableau, "//trim(tableau%refusal)
    end function

    integer function stiffrk_set_diagonal_iterations(solver, count) result(status)
        type(stiffrk_solver), intent(in) :: solver
        integer, intent(in) :: count
        status = passed(solver, c_set_diagonal_iterations(solver%handle, count))
    end function

    integer function stiffrk_set_step_control(solver, control) result(status)
        type(stiffrk_solver), intent(in) :: solver
        integer, intent(in) :: control
        status = passed(solver, c_set_step_control(solver%handle, control))
    end function

    integer function check_length(tableau, name, length, stages) result(status)
        type(stiffrk_tableau), intent(inout) :: tableau
        character(*), intent(in) :: name
        integer, intent(in) :: length, stages
        tableau%message = ""
        status = STIFFRK_OK
        if (length == stages .or. stages <= 0) return  ! C refuses the second case itself
        status = STIFFRK_BAD_OPTION
        write (tableau%message, "(2a, i0, a, i0)") name, " has ", length, " values but must have ", stages
        tableau%refusal = trim(tableau%message)
    end function

    integer function check_vector(tableau, name, values, stages) result(status)
        type(stiffrk_tableau), intent(inout) :: tableau
        character(*), intent(in) :: name
        real(c_double), intent(in), optional :: values(:)
        integer, intent(in) :: stages
        integer :: length
        length = stages
        if (present(values)) length = size(values)
        status = check_length(tableau, name, length, stages)
    end function

end module stiffrk_tableaux

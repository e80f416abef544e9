! Models. Components, parameters, rows and tables count from 1. A node is the number that C gives it.
module stiffrk_models
    use, intrinsic :: iso_c_binding
    use c_stiffrk_model
    use expression_stiffrk
    use handle_stiffrk, only: copy_string, length_of, passed, stiffrk_solver
    use operators_stiffrk
    use stiffrk_constants
    implicit none
    private
    public :: stiffrk_model, stiffrk_expression, stiffrk_traced_fn, stiffrk_trace, stiffrk_model_inputs
    public :: stiffrk_model_create, stiffrk_model_destroy, stiffrk_model_message, stiffrk_model_constant
    public :: stiffrk_model_node, stiffrk_model_append, stiffrk_model_table, stiffrk_model_set_output
    public :: stiffrk_model_finish, stiffrk_model_property, stiffrk_model_evaluate, stiffrk_model_pattern
    public :: stiffrk_model_derivative, stiffrk_model_product, stiffrk_set_switching, stiffrk_replace_model
    public :: stiffrk_model_interpolate, assignment(=), operator(+), operator(-), operator(*), operator(/)
    public :: operator(**), operator(<), operator(>), operator(<=), operator(>=), operator(==), operator(/=)
    public :: operator(.and.), operator(.or.), operator(.not.)

    abstract interface
        subroutine stiffrk_traced_fn(t, y, parameters, dydt)
            import
            type(stiffrk_expression), intent(in) :: t, y(:), parameters(:)
            type(stiffrk_expression), intent(out) :: dydt(:)
        end subroutine
    end interface

    interface stiffrk_model_set_output
        module procedure set_nodes, set_expressions
    end interface

contains

    ! A finished model of y' = f. If that fails, the model has a message, and makes no solver.
    type(stiffrk_model) function stiffrk_trace(n, parameter_count, f) result(model)
        integer, intent(in) :: n, parameter_count
        procedure(stiffrk_traced_fn) :: f
        type(stiffrk_expression), allocatable :: t(:), dydt(:)
        model = stiffrk_model_create(n, parameter_count)
        if (.not. c_associated(model%handle)) return
        t = stiffrk_model_inputs(model, STIFFRK_OP_TIME)
        allocate (dydt(n))
        call f(t(1), stiffrk_model_inputs(model, STIFFRK_OP_STATE), stiffrk_model_inputs(model, STIFFRK_OP_PARAMETER), &
               dydt)
        if (set_expressions(model, STIFFRK_OUTPUT_RHS, dydt) /= STIFFRK_OK) return
        if (stiffrk_model_finish(model) /= STIFFRK_OK) return
    end function

    type(stiffrk_model) function stiffrk_model_create(n, parameter_count) result(model)
        integer, intent(in) :: n, parameter_count
        integer :: failed
        model%handle = c_model_create(n, parameter_count)
        model%n = n
        model%parameter_count = parameter_count
        allocate (model%message, model%event_count, stat=failed)
        if (failed /= 0 .or. .not. c_associated(model%handle)) then
            call stiffrk_model_destroy(model)
        else
            model%message = ""
            model%event_count = 0
        end if
    end function

    subroutine stiffrk_model_destroy(model)
        type(stiffrk_model), intent(inout) :: model
        call c_model_destroy(model%handle)
        if (associated(model%message)) deallocate (model%message)
        if (associated(model%event_count)) deallocate (model%event_count)
        model = stiffrk_model()
    end subroutine

    pure integer function own_length(model)
        type(stiffrk_model), intent(in) :: model
        own_length = 0
        if (associated(model%message)) own_length = len_trim(model%message)
    end function

    function stiffrk_model_message(model) result(text)
        type(stiffrk_model), intent(in) :: model
        character(merge(own_length(model), length_of(c_model_message(model%handle)), own_length(model) > 0)) :: text
        call copy_string(c_model_message(model%handle), text)
        if (own_length(model) > 0) text = model%message
    end function

    pure integer function columns_of(model, by)
        type(stiffrk_model), intent(in) :: model
        integer, intent(in) :: by
        columns_of = merge(1, merge(model%parameter_count, model%n, by == STIFFRK_OP_PARAMETER), by == STIFFRK_OP_TIME)
        if (by >= STIFFRK_OP_EVENT) columns_of = 1
    end function

    integer function rows_of(model, output)
        type(stiffrk_model), intent(in) :: model
        integer, intent(in) :: output
        rows_of = model%n
        if (output == STIFFRK_OUTPUT_EVENTS .and. associated(model%event_count)) rows_of = model%event_count
    end function

    ! True, with a status and a message, if an array does not have the size it must.
    logical function wrong_size(model, name, given, wanted, status)
        type(stiffrk_model), intent(in) :: model
        character(*), intent(in) :: name
        integer, intent(in) :: given, wanted
        integer, intent(out) :: status
        character(128), pointer :: message
        message => model%message
        status = STIFFRK_BAD_OPTION
        wrong_size = given /= wanted .or. .not. associated(model%message)
        if (wrong_size .and. associated(message)) &
            write (message, "(2a, i0, a, i0)") name, " has size ", given, " but must have size ", wanted
    end function

    ! Passes on the status of a C function. After a failure the C message is the latest.
    integer function from_c(model, status)
        type(stiffrk_model), intent(in) :: model
        integer(c_int32_t), intent(in) :: status
        from_c = status
        if (status /= STIFFRK_OK .and. associated(model%message)) model%message = ""
    end function

    ! All of one kind: STIFFRK_OP_TIME, STIFFRK_OP_STATE, STIFFRK_OP_SLOPE or STIFFRK_OP_PARAMETER. For a handler,
    ! STIFFRK_OP_EVENT or STIFFRK_OP_STOP, which count from 1 here, and are -1 for none.
    function stiffrk_model_inputs(model, which) result(inputs)
        type(stiffrk_model), intent(in) :: model
        integer, intent(in) :: which
        type(stiffrk_expression) :: inputs(columns_of(model, which))
        integer :: k
        do k = 1, size(inputs)
            inputs(k) = stiffrk_expression(model%handle, stiffrk_model_node(model, which, k))
        end do
        if (which >= STIFFRK_OP_EVENT) inputs = inputs + (inputs >= 0)
    end function

    ! A table at x: linear between its knots, and constant beyond them.
    type(stiffrk_expression) function stiffrk_model_interpolate(model, table, x) result(c)
        type(stiffrk_model), intent(in) :: model
        integer, intent(in) :: table
        type(stiffrk_expression), intent(in) :: x
        c = stiffrk_expression(model%handle, &
                               stiffrk_model_node(model, STIFFRK_OP_INTERPOLATE, int(node_in(model%handle, x)), table))
    end function

    integer function stiffrk_model_constant(model, value) result(node)
        type(stiffrk_model), intent(in) :: model
        real(c_double), intent(in) :: value
        node = c_model_constant(model%handle, value)
    end function

    ! An operation and its operands, as C counts them.
    pure function in_c(given) result(node)
        integer, intent(in) :: given(4)
        integer(c_int32_t) :: node(4)
        node = given
        if (given(1) <= STIFFRK_OP_PARAMETER) node(2) = node(2) - 1_c_int32_t
        if (given(1) == STIFFRK_OP_INTERPOLATE .or. given(1) == STIFFRK_OP_LOOKUP) node(3) = node(3) - 1_c_int32_t
    end function

    integer function stiffrk_model_node(model, operation, a, b, c) result(node)
        type(stiffrk_model), intent(in) :: model
        integer, intent(in) :: operation
        integer, intent(in), optional :: a, b, c
        integer :: given(4)
        integer(c_int32_t) :: x(4)
        given = [operation, -1, -1, -1]
        if (present(a)) given(2) = a
        if (present(b)) given(3) = b
        if (present(c)) given(4) = c
        x = in_c(given)
        node = c_model_node(model%handle, x(1), x(2), x(3), x(4))
    end function

    ! nodes(4, count)
    integer function stiffrk_model_append(model, nodes, constants) result(status)
        type(stiffrk_model), intent(in) :: model
        integer, intent(in) :: nodes(:, :)
        real(c_double), intent(in) :: constants(:)
        integer :: k
        if (wrong_size(model, "a column of nodes", size(nodes, 1), 4, status)) return
        status = from_c(model, c_model_append(model%handle, size(nodes, 2), [(in_c(nodes(:, k)), k=1, size(nodes, 2))], &
                                              size(constants), constants))
    end function

    ! 0 after a failure.
    integer function stiffrk_model_table(model, knots, values) result(table)
        type(stiffrk_model), intent(in) :: model
        real(c_double), intent(in) :: knots(:), values(:)
        integer :: status
        table = 0
        if (wrong_size(model, "values", size(values), size(knots), status)) return
        table = c_model_table(model%handle, size(knots), knots, values) + 1
    end function

    integer function set_nodes(model, output, nodes) result(status)
        type(stiffrk_model), intent(in) :: model
        integer, intent(in) :: output, nodes(:)
        status = from_c(model, c_model_set_output(model%handle, output, size(nodes), nodes))
        if (status == STIFFRK_OK .and. output == STIFFRK_OUTPUT_EVENTS) model%event_count = size(nodes)
    end function

    integer function set_expressions(model, output, values) result(status)
        type(stiffrk_model), intent(in) :: model
        integer, intent(in) :: output
        type(stiffrk_expression), intent(in) :: values(:)
        integer :: k
        status = set_nodes(model, output, [(int(node_in(model%handle, values(k))), k=1, size(values))])
    end function

    integer function stiffrk_model_finish(model) result(status)
        type(stiffrk_model), intent(in) :: model
        status = c_model_finish(model%handle)
    end function

    integer(c_int64_t) function stiffrk_model_property(model, property) result(value)
        type(stiffrk_model), intent(in) :: model
        integer, intent(in) :: property
        value = c_model_property(model%handle, property)
    end function

    logical function is_no_point(model, output, y, yp, parameters, status)
        type(stiffrk_model), intent(in) :: model
        integer, intent(in) :: output
        real(c_double), intent(in) :: y(:)
        real(c_double), intent(in), optional :: yp(:), parameters(:)
        integer, intent(out) :: status
        is_no_point = wrong_size(model, "y", size(y), model%n, status)
        if (present(yp) .and. .not. is_no_point) &
            is_no_point = wrong_size(model, "yp", size(yp), merge(2, model%n, output == STIFFRK_OUTPUT_HANDLER), status)
        if (present(parameters) .and. .not. is_no_point) &
            is_no_point = wrong_size(model, "parameters", size(parameters), model%parameter_count, status)
    end function

    integer function stiffrk_model_evaluate(model, output, t, y, yp, parameters, values) result(status)
        type(stiffrk_model), intent(in) :: model
        integer, intent(in) :: output
        real(c_double), intent(in) :: t, y(:)
        real(c_double), intent(in), optional :: yp(:), parameters(:)
        real(c_double), intent(inout) :: values(:)
        if (is_no_point(model, output, y, yp, parameters, status)) return
        if (wrong_size(model, "values", size(values), rows_of(model, output), status)) return
        status = from_c(model, c_model_evaluate(model%handle, output, t, y, yp, parameters, values))
    end function

    ! Without `rows`, it tells how many there are: starts(size(starts)) - 1.
    integer function stiffrk_model_pattern(model, output, by, starts, rows) result(status)
        type(stiffrk_model), intent(in) :: model
        integer, intent(in) :: output, by
        integer, intent(inout) :: starts(:)
        integer, intent(inout), optional :: rows(:)
        if (wrong_size(model, "starts", size(starts), columns_of(model, by) + 1, status)) return
        status = from_c(model, c_model_pattern(model%handle, output, by, starts))
        if (status /= STIFFRK_OK) return
        starts = starts + 1
        if (.not. present(rows)) return
        if (wrong_size(model, "rows", size(rows), starts(size(starts)) - 1, status)) return
        status = from_c(model, c_model_pattern(model%handle, output, by, rows=rows))
        rows = rows + 1
    end function

    integer function stiffrk_model_derivative(model, output, by, t, y, yp, parameters, values) result(status)
        type(stiffrk_model), intent(in) :: model
        integer, intent(in) :: output, by
        real(c_double), intent(in) :: t, y(:)
        real(c_double), intent(in), optional :: yp(:), parameters(:)
        real(c_double), intent(inout) :: values(:)
        integer :: starts(columns_of(model, by) + 1)
        if (is_no_point(model, output, y, yp, parameters, status)) return
        status = stiffrk_model_pattern(model, output, by, starts)
        if (status /= STIFFRK_OK) return
        if (wrong_size(model, "values", size(values), starts(size(starts)) - 1, status)) return
        status = from_c(model, c_model_derivative(model%handle, output, by, t, y, yp, parameters, values))
    end function

    integer function stiffrk_model_product(model, output, by, transposed, t, y, yp, parameters, v, product) &
        result(status)
        type(stiffrk_model), intent(in) :: model
        integer, intent(in) :: output, by
        logical, intent(in) :: transposed
        real(c_double), intent(in) :: t, y(:), v(:)
        real(c_double), intent(in), optional :: yp(:), parameters(:)
        real(c_double), intent(inout) :: product(:)
        integer :: sizes(2)
        sizes = cshift([columns_of(model, by), rows_of(model, output)], merge(1, 0, transposed))
        if (is_no_point(model, output, y, yp, parameters, status)) return
        if (wrong_size(model, "v", size(v), sizes(1), status)) return
        if (wrong_size(model, "product", size(product), sizes(2), status)) return
        status = from_c(model, c_model_product(model%handle, output, by, merge(1, 0, transposed), t, y, yp, parameters, &
                                               v, product))
    end function

    integer function stiffrk_set_switching(solver, locates) result(status)
        type(stiffrk_solver), intent(in) :: solver
        logical, intent(in) :: locates
        status = passed(solver, c_set_switching(solver%handle, merge(1, 0, locates)))
    end function

    integer function stiffrk_replace_model(solver, model) result(status)
        type(stiffrk_solver), intent(in) :: solver
        type(stiffrk_model), intent(in) :: model
        status = passed(solver, c_replace_model(solver%handle, model%handle))
    end function

end module stiffrk_models

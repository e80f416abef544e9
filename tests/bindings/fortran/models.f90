! Expressions give what Fortran's own arithmetic does, and a model serves solvers and ensembles.
program models
    use, intrinsic :: iso_c_binding, only: c_double, c_int64_t
    use checks
    use stiffrk
    use stiffrk_math
    implicit none
    integer, parameter :: dp = c_double
    real(dp), parameter :: matrix(2, 2) = reshape([1, 0, 2, 3], [2, 2])

    call test_operators()
    call test_derivatives()
    call test_solving()

contains

    subroutine test_operators()
        type(stiffrk_model) :: model
        type(stiffrk_expression) :: y(2), half
        type(stiffrk_expression), allocatable :: g(:)
        real(dp), parameter :: a = 0.3_dp, b = 1.7_dp
        real(dp), allocatable :: wanted(:), found(:)
        model = stiffrk_model_create(2, 0)
        y = stiffrk_model_inputs(model, STIFFRK_OP_STATE)
        half = 0.5
        g = [y(1) + 2, 2.5 - y(2), +y(1)*y(2)/3.0_dp, -y(2)**y(1), 2**y(1), y(1) < y(2), y(1) > 0.2, 1 <= y(1), &
             y(2) >= 2, y(1) == a, y(1) /= a, y(1) > 0 .and. y(2) < 0, y(1) > 0 .or. y(2) < 0, .not. y(1) > 1, &
             min(y(1), y(2)), max(1, y(2)), modulo(-y(2), 1), floor(-y(2)), atan2(y(1), y(2)), abs(-y(1)), sqrt(y(1)), &
             exp(y(1)), log(y(1)), log10(y(1)), sin(y(1)), cos(y(1)), tan(y(1)), asin(y(1)), acos(y(1)), atan(y(1)), &
             sinh(y(1)), cosh(y(1)), tanh(y(1)), asinh(y(1)), acosh(y(2)), atanh(y(1)), erf(y(1)), erfc(y(1)), &
             sum(y), dot_product(y, y), matmul(matrix, y), merge(y(1), 4.0_dp, y(1) > 1), exp(half*half), &
             mod(-y(2), 1), mod(2, y(2)), sign(2, -y(1)), sign(y(2), 1), ceiling(y(1)), &
             stiffrk_model_interpolate(model, stiffrk_model_table(model, [1.0_dp, 2.0_dp], [0.0_dp, 10.0_dp]), y(2))]
        wanted = [real(dp) :: a + 2, 2.5 - b, a*b/3, -b**a, 2**a, 1, 1, 0, 0, 1, 0, 0, 1, 1, a, b, modulo(-b, 1.0_dp), -2, &
                  atan2(a, b), a, sqrt(a), exp(a), log(a), log10(a), sin(a), cos(a), tan(a), asin(a), acos(a), atan(a), &
                  sinh(a), cosh(a), tanh(a), asinh(a), acosh(b), atanh(a), erf(a), erfc(a), a + b, a*a + b*b, a + 2*b, &
                  3*b, 4, exp(0.25_dp), 1 - b, 2 - b, -2, b, 1, 7]
        call ok(stiffrk_model_set_output(model, STIFFRK_OUTPUT_RHS, y))
        call ok(stiffrk_model_set_output(model, STIFFRK_OUTPUT_EVENTS, g))
        call ok(stiffrk_model_finish(model))
        allocate (found(size(g)))
        call ok(stiffrk_model_evaluate(model, STIFFRK_OUTPUT_EVENTS, 0.0_dp, [a, b], values=found))
        call check(all(abs(found - wanted) < 1e-14), "the values of the operators")
        call check(stiffrk_model_evaluate(model, STIFFRK_OUTPUT_RHS, 0.0_dp, [a], values=found) /= STIFFRK_OK, "a short y")
        call check(stiffrk_model_message(model) == "y has size 1 but must have size 2", "its message")
        call stiffrk_model_destroy(model)
    end subroutine

    ! f = (3 y2, y1 y2), built by numbers
    subroutine test_derivatives()
        type(stiffrk_model) :: model
        integer :: starts(3), rows(3), node
        real(dp) :: values(3), product(2)
        model = stiffrk_model_create(2, 0)
        call ok(stiffrk_model_append(model, reshape([STIFFRK_OP_STATE, 1, 0, 0, STIFFRK_OP_STATE, 2, 0, 0, &
                                                     STIFFRK_OP_MULTIPLY, 0, 1, 0], [4, 3]), [real(dp) ::]))
        node = stiffrk_model_node(model, STIFFRK_OP_MULTIPLY, stiffrk_model_constant(model, 3.0_dp), 1)
        call ok(stiffrk_model_set_output(model, STIFFRK_OUTPUT_RHS, [node, 2]))
        call ok(stiffrk_model_finish(model))
        call check(stiffrk_model_property(model, STIFFRK_MODEL_AUTONOMOUS) == 1, "autonomous")
        call ok(stiffrk_model_pattern(model, STIFFRK_OUTPUT_RHS, STIFFRK_OP_STATE, starts, rows))
        call check(all(starts == [1, 2, 4]) .and. all(rows == [2, 1, 2]), "the pattern")
        call ok(stiffrk_model_derivative(model, STIFFRK_OUTPUT_RHS, STIFFRK_OP_STATE, 0.0_dp, [5.0_dp, 7.0_dp], values=values))
        call check(all(values == [7, 3, 5]), "J")
        call ok(stiffrk_model_product(model, STIFFRK_OUTPUT_RHS, STIFFRK_OP_STATE, .true., 0.0_dp, [5.0_dp, 7.0_dp], &
                                      v=[1.0_dp, 2.0_dp], product=product))
        call check(all(product == [14, 13]), "the product with its transpose")
        call stiffrk_model_destroy(model)
    end subroutine

    subroutine decay(t, y, p, dydt)
        type(stiffrk_expression), intent(in) :: t, y(:), p(:)
        type(stiffrk_expression), intent(out) :: dydt(:)
        dydt = -p(1)*y*(t < 1)
    end subroutine

    subroutine test_solving()
        type(stiffrk_model) :: model
        type(stiffrk_solver) :: solver
        type(stiffrk_ensemble) :: ensemble
        real(dp), target :: rate(1) = 2
        real(dp) :: y(1, 2), slopes(1, 2), columns(1, 1, 2)
        integer(c_int64_t) :: counts(0:STIFFRK_COUNT_OUTPUTS)
        model = stiffrk_trace(1, 1, decay)
        solver = stiffrk_create_from_model(model)
        call ok(stiffrk_set_switching(solver, .true.))
        call ok(stiffrk_set_parameters(solver, rate))
        call ok(stiffrk_set_sensitivities(solver, 1))
        call check(stiffrk_replace_model(solver, model) == STIFFRK_BAD_CALL, "only a callback replaces a model")
        call ok(stiffrk_start(solver, 0.0_dp, 3.0_dp, [1.0_dp]))
        call ok(stiffrk_step_at(solver, 1000, [0.0_dp, 2.0_dp], y, slopes, columns))
        call check(all(abs([y(1, 2), slopes, columns(1, 1, 2)] - [exp(-2.0), -2.0, 0.0, -exp(-2.0)]) < 1e-4), "the outputs")
        call ok(stiffrk_get_counts(solver, counts))
        call check(counts(STIFFRK_COUNT_OUTPUTS) == 2 .and. .not. stiffrk_running(solver), "the counts")
        ensemble = stiffrk_ensemble_create_from_model(model)
        y = 1
        call ok(stiffrk_ensemble_solve(ensemble, 0.0_dp, 3.0_dp, y, reshape([1.0_dp, 2.0_dp], [1, 2])))
        call check(all(abs(y(1, :) - exp([-1.0_dp, -2.0_dp])) < 1e-6), "the members")
        call stiffrk_ensemble_destroy(ensemble)
        call stiffrk_destroy(solver)
        call stiffrk_model_destroy(model)
    end subroutine
end program models

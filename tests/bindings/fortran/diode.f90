! A peak detector with the default method and either linear solver, and the cause of a failure.
module diode_models
    use stiffrk
    implicit none
    integer, parameter :: dp = kind(1d0)
contains
    integer function peak_detector(t, y, dydt, user)
        real(dp), intent(in) :: t, y(:)
        real(dp), intent(out) :: dydt(:)
        class(*), intent(inout) :: user
        dydt = (1d-14*(exp((10*sin(1000*acos(-1d0)*t) - y)/0.0271425d0) - 1) - y/1000)/1d-7
        peak_detector = 0
    end function

    integer function explosion(t, y, dydt, user)
        real(dp), intent(in) :: t, y(:)
        real(dp), intent(out) :: dydt(:)
        class(*), intent(inout) :: user
        dydt = [-y(1), y(2)**2]
        explosion = 0
    end function
end module diode_models

program fortran_diode
    use diode_models
    implicit none
    type(stiffrk_solver) :: s
    real(dp) :: v(1), y(2)
    integer :: culprit

    s = stiffrk_create(1, peak_detector)
    if (stiffrk_set_tolerances(s, 1d-3, 1d-6) /= STIFFRK_OK) error stop "tolerances"
    v = 0
    if (stiffrk_solve(s, 0d0, 0.02d0, v) /= STIFFRK_OK) error stop stiffrk_message(s)
    if (abs(v(1) - 4.18d-5) > 1d-6) error stop "the detector's voltage"
    if (stiffrk_cause(s, culprit) /= STIFFRK_CAUSE_NONE) error stop "a cause without a failure"
    if (culprit /= 0) error stop "a culprit without a failure"
    if (stiffrk_linear_solver(s) /= "inverse") error stop "the default linear solver"
    if (stiffrk_set_linear_solver(s, "lapack  ") /= STIFFRK_OK) error stop stiffrk_message(s)
    v = 0
    if (stiffrk_solve(s, 0d0, 0.02d0, v) /= STIFFRK_OK) error stop stiffrk_message(s)
    if (abs(v(1) - 4.18d-5) > 1d-6) error stop "the voltage with LAPACK"
    if (stiffrk_linear_solver(s) /= "lapack") error stop "the chosen linear solver"
    call stiffrk_destroy(s)

    s = stiffrk_create(2, explosion)
    y = 1
    if (stiffrk_solve(s, 0d0, 2d0, y) == STIFFRK_OK) error stop "no failure"
    if (stiffrk_cause(s, culprit) /= STIFFRK_CAUSE_BLOW_UP) error stop "cause"
    if (culprit /= 2) error stop "culprit"
    call stiffrk_destroy(s)
end program fortran_diode

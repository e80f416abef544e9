! Two threads read strings of different lengths from the module at once.
module quiet_model
    implicit none
contains
    integer function f(t, y, dydt, user)
        double precision, intent(in) :: t, y(:)
        double precision, intent(out) :: dydt(:)
        class(*), intent(inout) :: user
        dydt = 0
        f = 0
    end function
end module quiet_model

program fortran_strings
    use quiet_model
    use stiffrk
    implicit none
    integer :: k

    !$omp parallel do num_threads(2)
    do k = 1, 2
        call read_strings(k)
    end do

contains

    recursive subroutine read_strings(k)
        integer, intent(in) :: k
        type(stiffrk_solver) :: s
        type(stiffrk_ensemble) :: e
        type(stiffrk_tableau) :: tableau
        character(1000) :: first
        integer :: round, length, status
        s = stiffrk_create(1, f)
        e = stiffrk_ensemble_create(1, 0)
        tableau = stiffrk_tableau_create()
        if (k == 1) then
            status = stiffrk_set_method(s, "unknown")
            status = stiffrk_ensemble_set_threads(e, 0)
            status = stiffrk_tableau_set_name(tableau, "unknown")
        end if
        do round = 0, 100000
            associate (text => stiffrk_message(s)//stiffrk_ensemble_message(e)//stiffrk_tableau_message(tableau)// &
                               stiffrk_method_name(k)//stiffrk_version())
                if (round == 0) first = text
                if (round == 0) length = len(text)
                if (len(text) /= length .or. text /= first) error stop "a string has changed"
            end associate
        end do
        if ((index(first, "unknown") > 0) .neqv. (k == 1)) error stop "a message is wrong"
        call stiffrk_destroy(s)
        call stiffrk_ensemble_destroy(e)
        call stiffrk_tableau_destroy(tableau)
    end subroutine
end program fortran_strings

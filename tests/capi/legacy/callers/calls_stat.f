C     A caller that has no /STAT/, but calls a routine of that name.
      SUBROUTINE BEFORE
      END

      SUBROUTINE AFTER(NSTEPS)
      EXTERNAL STAT
      K = NSTEPS
      CALL STAT(K)
      IF (K .NE. NSTEPS + 1) STOP 41
      END

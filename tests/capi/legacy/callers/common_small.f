C     A caller whose /STAT/ and /CONT/ are shorter than the Fortran's.
C     The linker puts some of the other blocks right behind them.
      SUBROUTINE BEFORE
      COMMON /STAT/ NFCN, NJAC, NSTEP, NACCPT
      COMMON /CONT/ NN
      COMMON /A/ KA(4) /B/ KB(4) /C/ KC(4) /D/ KD(4) /STAU/ KE(4)
      DO 10 I = 1, 4
         KA(I) = -1
         KB(I) = -1
         KC(I) = -1
         KD(I) = -1
         KE(I) = -1
   10 CONTINUE
      END

      SUBROUTINE AFTER(NSTEPS)
      COMMON /STAT/ NFCN, NJAC, NSTEP, NACCPT
      COMMON /A/ KA(4) /B/ KB(4) /C/ KC(4) /D/ KD(4) /STAU/ KE(4)
      IF (NACCPT .NE. NSTEPS) STOP 31
      DO 10 I = 1, 4
         IF (MAX(KA(I), KB(I), KC(I), KD(I), KE(I)) .NE. -1) STOP 32
   10 CONTINUE
      END

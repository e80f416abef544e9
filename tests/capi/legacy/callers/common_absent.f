C     A caller that declares neither /STAT/ nor /CONT/.
      SUBROUTINE BEFORE
      END

      SUBROUTINE AFTER(NSTEPS)
      END

C     A program's own RODAS and CONTRO must not clash with the library's.
      SUBROUTINE RODAS
      STOP 43
      END

      DOUBLE PRECISION FUNCTION CONTRO()
      CONTRO = 0
      END

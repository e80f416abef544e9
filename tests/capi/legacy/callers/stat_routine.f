C     A routine named STAT, for an archive that is linked after stiffrk.
      SUBROUTINE STAT(K)
      K = K + 1
      END

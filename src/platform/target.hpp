// Whether this folder may call the operating system. If not, each of its functions has a fallback in standard
// C++. STIFFRK_PORTABLE chooses those everywhere.
#pragma once

#include <climits>  // defines __GLIBC__

#if defined(__linux__) && defined(__GLIBC__) && !defined(STIFFRK_PORTABLE)
#define STIFFRK_GNU_LINUX
#endif

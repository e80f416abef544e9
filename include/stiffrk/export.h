/** @file
 *  Marks the functions that the shared library exports. */
#ifndef STIFFRK_EXPORT_H
#define STIFFRK_EXPORT_H

/** Gives a function default visibility. */
#if defined(__GNUC__)
#define STIFFRK_API __attribute__((visibility("default")))
#else
#define STIFFRK_API
#endif

#endif

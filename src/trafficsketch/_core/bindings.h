/* Checked access to Python buffers, for the files that talk to Python. */
#pragma once

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <stdalign.h>
#include <stdlib.h>
#include <string.h>

#include "cursor.h"

/* The room that receive_datagrams needs for each datagram, and how many it takes at most. */
enum { LARGEST_DATAGRAM = 1 << 16, DATAGRAMS_A_CALL = 64 };

/* Releases the buffer on every way out of the function. */
#define BUFFER __attribute__((cleanup(PyBuffer_Release))) Py_buffer

/* Whether the buffer is a whole, aligned array of `Type`. Sets an exception if not. */
#define IS_ARRAY(view, Type) is_array(&(view), sizeof(Type), alignof(Type), #view)
#define LENGTH(view, Type) ((size_t)(view).len / sizeof(Type))

static inline bool require(bool condition, const char *message) {
    if (!condition)
        PyErr_SetString(PyExc_ValueError, message);
    return condition;
}

static inline bool is_array(const Py_buffer *view, size_t size, size_t alignment,
                            const char *name) {
    if ((size_t)view->len % size == 0 && (!view->len || (uintptr_t)view->buf % alignment == 0))
        return true;
    PyErr_Format(PyExc_ValueError, "%s must be an aligned array of %zu-byte items", name, size);
    return false;
}

static inline Cursor cursor_over(const Py_buffer *view) {
    return (Cursor){view->buf, (size_t)view->len};
}

extern PyType_Spec accumulator_spec;
extern PyMethodDef hash_functions[], frame_functions[], datagram_functions[];

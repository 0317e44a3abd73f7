#include "bindings.h"
#include "cauchy.h"
#include "flow_sample.h"
#include "hash.h"
#include "records.h"

/* Names the best of the instruction sets that DISPATCHED has compiled for, and that is here. */
static const char *vector_code(void) {
#ifdef HAS_DISPATCH
    if (__builtin_cpu_supports("x86-64-v4"))
        return "AVX-512";
    return __builtin_cpu_supports("x86-64-v3") ? "AVX2" : "unsupported";
#else
    return "not built";
#endif
}

static int add_members(PyObject *module) {
    PyObject *type = PyType_FromSpec(&accumulator_spec);
    int status = PyModule_AddObjectRef(module, "Accumulator", type);
    Py_XDECREF(type);
    return status || PyModule_AddFunctions(module, hash_functions) ||
                   PyModule_AddFunctions(module, frame_functions) ||
                   PyModule_AddFunctions(module, datagram_functions) ||
                   PyModule_AddStringConstant(module, "VECTOR_CODE", vector_code()) ||
                   PyModule_AddIntMacro(module, MAX_RECORD_SIZE) ||
                   PyModule_AddIntMacro(module, LARGEST_DATAGRAM) ||
                   PyModule_AddIntMacro(module, DATAGRAMS_A_CALL) ||
                   PyModule_AddIntMacro(module, PACKET_WEIGHT) ||
                   PyModule_AddIntMacro(module, CAUCHY_SCALE)
               ? -1
               : 0;
}

static PyModuleDef_Slot slots[] = {{Py_mod_exec, add_members}, {0}};

static PyModuleDef definition = {
    .m_base = PyModuleDef_HEAD_INIT,
    .m_name = "trafficsketch._core._native",
    .m_slots = slots,
};

PyMODINIT_FUNC PyInit__native(void) {
    return PyModuleDef_Init(&definition);
}

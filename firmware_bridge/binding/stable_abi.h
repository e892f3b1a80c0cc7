/* What the binding uses of CPython, in place of <Python.h>, whose pyconfig.h describes one build for one processor.
 *
 * A library compiled with this loads in CPython 3.9 and later. All of it is in the stable ABI (PEP 384). Buffers,
 * METH_FASTCALL and PyModule_AddType were listed there by 3.11, and are the same in 3.9.
 * Free-threaded builds have another object header: loader.py refuses them.
 */
#ifndef BOARDLIFE_STABLE_ABI_H
#define BOARDLIFE_STABLE_ABI_H

#include <stddef.h>

typedef ptrdiff_t Py_ssize_t;
typedef struct PyTypeObject PyTypeObject;
typedef struct { Py_ssize_t ob_refcnt; PyTypeObject *ob_type; } PyObject;
typedef PyObject *(*PyCFunction)(PyObject *, PyObject *);
typedef struct { const char *ml_name; PyCFunction ml_meth; int ml_flags; const char *ml_doc; } PyMethodDef;
typedef struct { int slot; void *pfunc; } PyType_Slot;
typedef struct { const char *name; int basicsize, itemsize; unsigned flags; PyType_Slot *slots; } PyType_Spec;

typedef struct {
    struct { PyObject ob_base; void *m_init; Py_ssize_t m_index; PyObject *m_copy; } m_base;
    const char *m_name, *m_doc;
    Py_ssize_t m_size;
    void *m_methods, *m_slots, *m_traverse, *m_clear, *m_free;
} PyModuleDef;

typedef struct {
    void *buf;
    PyObject *obj;
    Py_ssize_t len, itemsize;
    int readonly, ndim;
    char *format;
    Py_ssize_t *shape, *strides, *suboffsets;
    void *internal;
} Py_buffer;

enum { METH_VARARGS = 1, METH_NOARGS = 4, METH_O = 8, METH_FASTCALL = 0x80 };
enum { PyBUF_SIMPLE = 0, PyBUF_WRITE = 0x200 };
enum { Py_tp_dealloc = 52, Py_tp_methods = 64, Py_tp_new = 65 };
enum { Py_TPFLAGS_DEFAULT = 1 << 18, PYTHON_ABI_VERSION = 3 };

extern PyObject _Py_NoneStruct, _Py_TrueStruct, *PyExc_TypeError, *PyExc_ValueError;
extern PyTypeObject PyDict_Type, PyFloat_Type, PyLong_Type, PyTuple_Type;

void Py_IncRef(PyObject *);
void Py_DecRef(PyObject *);
int _PyArg_ParseTuple_SizeT(PyObject *, const char *, ...);
PyObject *_Py_BuildValue_SizeT(const char *, ...);
PyObject *PyBool_FromLong(long);
void PyBuffer_Release(Py_buffer *);
PyObject *PyDict_GetItemWithError(PyObject *, PyObject *);
void PyErr_Clear(void);
PyObject *PyErr_Format(PyObject *, const char *, ...);
PyObject *PyErr_NoMemory(void);
PyObject *PyErr_Occurred(void);
void PyErr_SetString(PyObject *, const char *);
double PyFloat_AsDouble(PyObject *);
double PyLong_AsDouble(PyObject *);
PyObject *PyLong_FromLong(long);
void *PyMem_Calloc(size_t, size_t);
void PyMem_Free(void *);
void *PyMem_Malloc(size_t);
PyObject *PyMemoryView_FromMemory(char *, Py_ssize_t, int);
int PyModule_AddType(PyObject *, PyTypeObject *);
PyObject *PyModule_Create2(PyModuleDef *, int);
void PyObject_Free(void *);
int PyObject_GetBuffer(PyObject *, Py_buffer *, int);
PyObject *PySequence_Tuple(PyObject *);
PyObject *PyTuple_GetItem(PyObject *, Py_ssize_t);
Py_ssize_t PyTuple_Size(PyObject *);
PyObject *PyType_FromSpec(PyType_Spec *);
PyObject *PyType_GenericAlloc(PyTypeObject *, Py_ssize_t);
int PyType_IsSubtype(PyTypeObject *, PyTypeObject *);

#define PyObject_HEAD PyObject ob_base;
#define PyModuleDef_HEAD_INIT {{1, NULL}, NULL, 0, NULL}
#define PyMODINIT_FUNC __attribute__((visibility("default"))) PyObject *
#define Py_UNUSED(name) name __attribute__((unused))
#define Py_None (&_Py_NoneStruct)
#define Py_True (&_Py_TrueStruct)
#define Py_RETURN_NONE return Py_IncRef(Py_None), Py_None
#define Py_TYPE(object) (((PyObject *)(object))->ob_type)
#define PyArg_ParseTuple _PyArg_ParseTuple_SizeT
#define Py_BuildValue _Py_BuildValue_SizeT
#define PyModule_Create(definition) PyModule_Create2(definition, PYTHON_ABI_VERSION)
#define PyDict_CheckExact(object) (Py_TYPE(object) == &PyDict_Type)
#define PyFloat_Check(object) (Py_TYPE(object) == &PyFloat_Type || PyType_IsSubtype(Py_TYPE(object), &PyFloat_Type))
#define PyLong_Check(object) PyType_IsSubtype(Py_TYPE(object), &PyLong_Type)

/* <Python.h> reads these from the object itself. */
#define PyFloat_AS_DOUBLE PyFloat_AsDouble
#define PyTuple_GET_ITEM PyTuple_GetItem
#define PyTuple_GET_SIZE PyTuple_Size
#define PySequence_Fast(object, message) PySequence_Tuple(object)
#define PySequence_Fast_GET_ITEM PyTuple_GetItem
#define PySequence_Fast_GET_SIZE PyTuple_Size

#endif

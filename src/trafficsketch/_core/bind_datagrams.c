/* Takes many datagrams from a socket at once. _native.pyi documents it. */
#include "bindings.h"

#include <netinet/in.h>
#include <sys/socket.h>

typedef union {
    struct sockaddr any;
    struct sockaddr_in ipv4;
    struct sockaddr_in6 ipv6;
} Sender;

#ifdef __linux__

/* Gives how many have come, which is none on any error. */
static size_t receive(int descriptor, uint8_t *room, size_t most, Sender *senders, size_t *sizes) {
    struct iovec places[DATAGRAMS_A_CALL];
    struct mmsghdr messages[DATAGRAMS_A_CALL];
    for (size_t i = 0; i < most; i++) {
        places[i] = (struct iovec){room + i * LARGEST_DATAGRAM, LARGEST_DATAGRAM};
        messages[i].msg_hdr = (struct msghdr){.msg_name = &senders[i],
                                              .msg_namelen = sizeof(Sender),
                                              .msg_iov = &places[i],
                                              .msg_iovlen = 1};
    }
    int count = recvmmsg(descriptor, messages, (unsigned)most, MSG_DONTWAIT, NULL);
    for (int i = 0; i < count; i++)
        sizes[i] = messages[i].msg_len;
    return count < 0 ? 0 : (size_t)count;
}

#else

static size_t receive(int descriptor, uint8_t *room, size_t most, Sender *senders, size_t *sizes) {
    for (size_t i = 0; i < most; i++) {
        socklen_t sender_size = sizeof(Sender);
        ssize_t size = recvfrom(descriptor, room + i * LARGEST_DATAGRAM, LARGEST_DATAGRAM,
                                MSG_DONTWAIT, &senders[i].any, &sender_size);
        if (size < 0)
            return i;
        sizes[i] = (size_t)size;
    }
    return most;
}

#endif

static PyObject *as_tuple(const Sender *sender, const uint8_t *payload, size_t size) {
    if (sender->any.sa_family == AF_INET)
        return Py_BuildValue("y#iy#", &sender->ipv4.sin_addr, (Py_ssize_t)4,
                             ntohs(sender->ipv4.sin_port), payload, (Py_ssize_t)size);
    return Py_BuildValue("y#iy#", &sender->ipv6.sin6_addr, (Py_ssize_t)16,
                         ntohs(sender->ipv6.sin6_port), payload, (Py_ssize_t)size);
}

static PyObject *py_receive_datagrams(PyObject *Py_UNUSED(module), PyObject *args) {
    BUFFER room = {0};
    int descriptor;
    if (!PyArg_ParseTuple(args, "iw*", &descriptor, &room))
        return NULL;
    size_t most = smaller((size_t)room.len / LARGEST_DATAGRAM, DATAGRAMS_A_CALL);
    Sender senders[DATAGRAMS_A_CALL] = {0};
    size_t sizes[DATAGRAMS_A_CALL];
    PyThreadState *thread = PyEval_SaveThread();
    size_t count = receive(descriptor, room.buf, most, senders, sizes);
    PyEval_RestoreThread(thread);

    PyObject *datagrams = PyList_New((Py_ssize_t)count);
    for (size_t i = 0; datagrams && i < count; i++) {
        const uint8_t *payload = (const uint8_t *)room.buf + i * LARGEST_DATAGRAM;
        PyObject *datagram = as_tuple(&senders[i], payload, sizes[i]);
        if (!datagram || PyList_SetItem(datagrams, (Py_ssize_t)i, datagram))
            Py_CLEAR(datagrams);
    }
    return datagrams;
}

PyMethodDef datagram_functions[] = {
    {"receive_datagrams", py_receive_datagrams, METH_VARARGS, NULL},
    {0},
};

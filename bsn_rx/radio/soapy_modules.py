"""The SoapySDR drivers on this machine. gr-soapy itself has no way to list them."""

import ctypes
import ctypes.util


class _Pairs(ctypes.Structure):
    _fields_ = (
        ("size", ctypes.c_size_t),
        ("keys", ctypes.POINTER(ctypes.c_char_p)),
        ("values", ctypes.POINTER(ctypes.c_char_p)),
    )


def soapy_drivers() -> dict[str, str] | None:
    """The version of each driver that registers without an error. No device is looked for."""
    if (name := ctypes.util.find_library("SoapySDR")) is None:
        return None
    library, count = ctypes.CDLL(name), ctypes.c_size_t()
    library.SoapySDR_listModules.restype = ctypes.POINTER(ctypes.c_char_p)
    library.SoapySDR_getLoaderResult.restype = _Pairs
    library.SoapySDR_getModuleVersion.restype = ctypes.c_char_p
    modules = library.SoapySDR_listModules(ctypes.byref(count))
    drivers = {}
    for module in modules[: count.value]:
        library.SoapySDR_loadModule(module)
        errors = library.SoapySDR_getLoaderResult(module)
        version = library.SoapySDR_getModuleVersion(module).decode()
        for n in range(errors.size):
            if not errors.values[n]:
                drivers[errors.keys[n].decode()] = version
    return drivers

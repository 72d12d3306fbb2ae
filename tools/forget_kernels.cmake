# At install time: drops the compiled kernels in `installed` if any file in `source` has changed.
# Numba notices a change in a kernel's own file, but not in one that it calls.
file(GLOB_RECURSE modules "${source}/*.py")
set(digest "")
foreach(module IN LISTS modules)
  file(SHA256 "${module}" part)
  string(SHA256 digest "${digest}${part}")
endforeach()
if(NOT EXISTS "${installed}/.sources-${digest}")
  file(GLOB_RECURSE stale "${installed}/*.nb[ci]" "${installed}/.sources-*")
  file(REMOVE ${stale} "${installed}/.sources-${digest}")
  file(WRITE "${installed}/.sources-${digest}" "")
endif()

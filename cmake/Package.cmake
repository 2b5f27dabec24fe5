# The .deb that cpack makes. Finding its dependencies needs dpkg-dev and file.

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The pmlock project" CACHE STRING "The .deb's Maintainer field")
set(CPACK_DEBIAN_PACKAGE_DESCRIPTION
  "The pmlock command, the shared and static C libraries with their headers, man pages and shell completions.")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION libs)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_SUGGESTS libpmem-dev) # for linking the static library
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)   # also runs ldconfig on installing
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS_POLICY ">=")
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS # whatever the umask
  OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
include(CPack)

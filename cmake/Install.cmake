# What is installed. No file records the prefix, so the tree can be moved.

install(TARGETS pmlock_shared pmlock_static EXPORT pmlock)
install(TARGETS pmlock_go LIBRARY DESTINATION "${CMAKE_INSTALL_LIBDIR}")
install(FILES "${bridge}/pmlock.h" TYPE INCLUDE)
install(PROGRAMS "${PROJECT_BINARY_DIR}/pmlock" TYPE BIN)

include(CMakePackageConfigHelpers)
set(config_dir "${CMAKE_INSTALL_LIBDIR}/cmake/pmlock")
install(EXPORT pmlock NAMESPACE pmlock:: FILE pmlockConfig.cmake DESTINATION "${config_dir}")
write_basic_package_version_file(pmlockConfigVersion.cmake COMPATIBILITY SameMajorVersion)
install(FILES "${PROJECT_BINARY_DIR}/pmlockConfigVersion.cmake" DESTINATION "${config_dir}")

file(RELATIVE_PATH pc_to_include "${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig" "${CMAKE_INSTALL_FULL_INCLUDEDIR}")
configure_file(cmake/pmlock.pc.in pmlock.pc @ONLY)
install(FILES "${PROJECT_BINARY_DIR}/pmlock.pc" DESTINATION "${CMAKE_INSTALL_LIBDIR}/pkgconfig")

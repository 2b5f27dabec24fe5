# What is installed. No file records the prefix, so the tree can be moved.

install(TARGETS pmlock_shared pmlock_static EXPORT pmlock)
install(FILES "${bridge}/pmlock.h" "${bridge}/pmlock.hpp" TYPE INCLUDE)
install(PROGRAMS "${PROJECT_BINARY_DIR}/pmlock" TYPE BIN)

include(CMakePackageConfigHelpers)
set(config_dir "${CMAKE_INSTALL_LIBDIR}/cmake/pmlock")
install(EXPORT pmlock NAMESPACE pmlock:: FILE pmlockConfig.cmake DESTINATION "${config_dir}")
write_basic_package_version_file(pmlockConfigVersion.cmake COMPATIBILITY SameMajorVersion)
install(FILES "${PROJECT_BINARY_DIR}/pmlockConfigVersion.cmake" DESTINATION "${config_dir}")

file(RELATIVE_PATH pc_to_include "${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig" "${CMAKE_INSTALL_FULL_INCLUDEDIR}")
configure_file(cmake/pmlock.pc.in pmlock.pc @ONLY)
install(FILES "${PROJECT_BINARY_DIR}/pmlock.pc" DESTINATION "${CMAKE_INSTALL_LIBDIR}/pkgconfig")

# Man pages and completions come from the command itself, so it has to run here.
if(NOT CMAKE_CROSSCOMPILING)
  set(manual "${PROJECT_BINARY_DIR}/manual")
  go_build(pmlock_manual_writer ./scripts/manual "${manual}-writer")
  add_custom_command(OUTPUT "${manual}/completions/pmlock.bash"
    COMMAND "${manual}-writer" "${PROJECT_BINARY_DIR}/pmlock" "${bridge}/pmlock.h" "${manual}"
    DEPENDS "${manual}-writer" "${PROJECT_BINARY_DIR}/pmlock" "${bridge}/pmlock.h"
    COMMENT "Writing man pages and shell completions"
    VERBATIM)
  add_custom_target(pmlock_manual ALL DEPENDS "${manual}/completions/pmlock.bash")
  add_dependencies(pmlock_manual pmlock_manual_writer pmlock_command)
  install(DIRECTORY "${manual}/man/" TYPE MAN)
  install(FILES "${manual}/completions/pmlock.bash" DESTINATION "${CMAKE_INSTALL_DATADIR}/bash-completion/completions")
  install(FILES "${manual}/completions/_pmlock" DESTINATION "${CMAKE_INSTALL_DATADIR}/zsh/vendor-completions")
  install(FILES "${manual}/completions/pmlock.fish" DESTINATION "${CMAKE_INSTALL_DATADIR}/fish/vendor_completions.d")
endif()

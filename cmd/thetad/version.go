package main

import "runtime/debug"

// release is set by the linker when a package is built.
var release string

// version returns the release, else the module's version as the go command
// stamped it, else "devel".
func version() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
}

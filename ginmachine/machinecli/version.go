package machinecli

import (
	"cmp"
	"context"
	_ "embed" // for copiedFrom
	"runtime"
	"runtime/debug"
	"strings"

	"github.com/urfave/cli/v3"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecli/internal/command"
)

const modulePath = "github.com/ginmachineauth/gin-machine-auth"

// copiedFrom is empty, except in the copy of the library that scripts/new-app makes.
// There it is the library's commit, which Go's build information does not have.
//
//go:embed commit.txt
var copiedFrom string

func (a *app) version(_ context.Context, c *cli.Command) error {
	if err := command.WantNoArguments(c); err != nil {
		return err
	}
	version := strings.TrimSpace(copiedFrom)
	if info, ok := debug.ReadBuildInfo(); ok && version == "" {
		version = libraryVersion(info)
	}
	a.out.Say("ginmachine "+cmp.Or(version, "unknown: Go records a commit only for go build or go install in a clone"), runtime.Version())
	return nil
}

// libraryVersion returns the library's commit or version as Go has recorded it, or "".
func libraryVersion(info *debug.BuildInfo) string {
	if info.Main.Path == modulePath {
		return cmp.Or(commitOf(info), versionOf(&info.Main))
	}
	for _, dep := range info.Deps {
		if dep.Path == modulePath {
			return versionOf(cmp.Or(dep.Replace, dep))
		}
	}
	return ""
}

// commitOf returns the commit of the main module, or "".
func commitOf(info *debug.BuildInfo) string {
	settings := map[string]string{}
	for _, s := range info.Settings {
		settings[s.Key] = s.Value
	}
	commit := settings["vcs.revision"]
	if commit != "" && settings["vcs.modified"] == "true" {
		commit += ", with changes"
	}
	return commit
}

// versionOf returns "" for a module that was built from a folder.
func versionOf(module *debug.Module) string {
	if module.Version == "(devel)" {
		return ""
	}
	return module.Version
}

package machinecli

import (
	"runtime"
	"runtime/debug"
	"testing"
)

func TestVersionPrintsTheCommitOfACopyAndGosVersion(t *testing.T) {
	was := copiedFrom
	defer func() { copiedFrom = was }()
	copiedFrom = "abc123, with changes\n"
	if got := start(t, "version").exit(0); got != "ginmachine abc123, with changes\n"+runtime.Version()+"\n" {
		t.Errorf("got %q", got)
	}
}

func TestTheVersionIsTheLibrarysAndNeverTheServices(t *testing.T) {
	library := debug.Module{Path: modulePath, Version: "v1.2.3"}
	service := debug.Module{Path: "example.com/billing", Version: "v9.0.0"}
	fromFolder := debug.Module{Path: modulePath, Version: "v0.0.0", Replace: &debug.Module{Path: "./copy", Version: "(devel)"}}
	commit := []debug.BuildSetting{{Key: "vcs.revision", Value: "abc123"}}
	for _, tc := range []struct {
		name string
		info debug.BuildInfo
		want string
	}{
		{name: "built in a clone", info: debug.BuildInfo{Main: library, Settings: commit}, want: "abc123"},
		{name: "built in a clone with changes", info: debug.BuildInfo{Main: library, Settings: append(commit, debug.BuildSetting{Key: "vcs.modified", Value: "true"})}, want: "abc123, with changes"},
		{name: "installed at a version", info: debug.BuildInfo{Main: library}, want: "v1.2.3"},
		{name: "go run", info: debug.BuildInfo{Main: debug.Module{Path: modulePath, Version: "(devel)"}}, want: ""},
		{name: "a dependency", info: debug.BuildInfo{Main: service, Settings: commit, Deps: []*debug.Module{&service, &library}}, want: "v1.2.3"},
		{name: "a dependency in a folder", info: debug.BuildInfo{Main: service, Settings: commit, Deps: []*debug.Module{&fromFolder}}, want: ""},
	} {
		if got := libraryVersion(&tc.info); got != tc.want {
			t.Errorf("%s: got %q", tc.name, got)
		}
	}
}

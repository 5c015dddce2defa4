package storeurl_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestAnAbsoluteSQLitePathMayHaveAnyNumberOfSlashes(t *testing.T) {
	for _, scheme := range []string{"sqlite:", "sqlite://", "sqlite:///"} {
		file := filepath.Join(t.TempDir(), "cron 100%#.db")
		got, output := start(t, scheme+file)
		if _, err := os.Stat(file); got != works || err != nil {
			t.Errorf("with %s the program %s, and looking for its file gives %v:\n%s", scheme, got, err, output)
		}
	}
}

func TestASQLiteFileThatCannotBeOpenedStopsTheStart(t *testing.T) {
	t.Parallel()
	check(t, []urlCase{
		{name: "no path", url: "sqlite:", want: refuses, says: "a file's path"},
		{name: "memory", url: "sqlite::memory:", want: refuses, says: "a file's path"},
		{name: "a missing folder", url: "sqlite:" + t.TempDir() + "/HUSH/cron.db", want: refuses, says: "its folder exists"},
		{name: "a bad value", url: "sqlite:" + t.TempDir() + "/cron.db?_txlock=HUSH", want: refuses, says: "options"},
		{name: "a bad pragma", url: "sqlite:" + t.TempDir() + "/cron.db?_pragma=a+HUSH", want: refuses, says: "options"},
	})
}

func TestASQLiteFileThatMayOnlyBeReadStopsTheStart(t *testing.T) {
	file := filepath.Join(t.TempDir(), "cron.db")
	if got, output := start(t, "sqlite:"+file); got != works {
		t.Fatal(output)
	}
	if err := os.Chmod(file, 0o444); err != nil {
		t.Fatal(err)
	}
	url := "sqlite:" + file
	if os.Geteuid() == 0 { // root may write any file, so ask for what SQLite does for other users
		url += "?mode=ro"
	}
	got, output := start(t, url)
	if got != refuses {
		t.Errorf("the program %s", got)
	}
	rig.WantText(t, output, "CRON_STORE_URL", "owner")
}

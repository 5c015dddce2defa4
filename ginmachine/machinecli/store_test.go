package machinecli

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestTheStoresURLMayComeFromAFile(t *testing.T) {
	db := filepath.Join(t.TempDir(), "cron.db")
	start(t, "serve", trustingClerk(), "CRON_STORE_URL_FILE="+fileWith(t, "\ufeffsqlite:"+db+"\r\n")).await("store=sqlite")
	if _, err := os.Stat(db); err != nil {
		t.Error(err)
	}
}

func TestOpenStoreGetsTheURLAndItsPrefix(t *testing.T) {
	for _, tc := range []struct {
		env  environment
		want string
	}{
		{env: environment{"REDIS_URL_FILE": fileWith(t, "redis://a\n"), "REDIS_PREFIX": "r"}, want: "redis://a r"},
		{env: environment{"CRON_STORE_URL": "redis://a", "REDIS_PREFIX": "r", "CRON_STORE_PREFIX": "c"}, want: "redis://a c"},
		{env: environment{"CRON_STORE_URL": "postgres://a", "REDIS_PREFIX": "r"}, want: "postgres://a "},
	} {
		var got string
		open := func(_ context.Context, url, prefix string) (machinecron.Store, io.Closer, error) {
			got = url + " " + prefix
			return nil, nil, nil
		}
		a := &app{service: Service{OpenStore: open}, vars: newVariables(tc.env)}
		if _, err := a.openStore(t.Context(), &Settings{}); err != nil || got != tc.want {
			t.Errorf("%v: got %q and %v", tc.env, got, err)
		}
	}
}

func TestAProgramWithoutOpenStoreRefusesAStore(t *testing.T) {
	a := &app{vars: newVariables(environment{"CRON_STORE_URL": "sqlite:cron.db"})}
	_, err := a.openStore(t.Context(), &Settings{})
	rig.WantText(t, fmt.Sprint(err), "CRON_STORE_URL is set, but this program has only the memory store")
}

func TestAMistakeInTheStoresSettingsStopsTheStart(t *testing.T) {
	db := "sqlite:" + filepath.Join(t.TempDir(), "cron.db")
	for _, tc := range []struct {
		env  []string
		want string
	}{
		{env: []string{"REDIS_URL=redis://HUSH", "CRON_STORE_URL=" + db}, want: "CRON_STORE_URL and REDIS_URL are both set"},
		{env: []string{"REDIS_URL_FILE=" + fileWith(t, "redis://HUSH"), "CRON_STORE_URL=" + db}, want: "CRON_STORE_URL and REDIS_URL_FILE are both set"},
		{env: []string{"CRON_STORE_URL=" + db, "CRON_STORE_URL_FILE=" + fileWith(t, db)}, want: "CRON_STORE_URL and CRON_STORE_URL_FILE are both set"},
		{env: []string{"CRON_STORE_URL_FILE=postgres://me:HUSH@db"}, want: "CRON_STORE_URL_FILE names a file that cannot be read"},
		{env: []string{"CRON_STORE_URL_FILE=" + fileWith(t, "\n")}, want: "CRON_STORE_URL_FILE names an empty file"},
		{env: []string{"CRON_STORE_URL_FILE=" + fileWith(t, db+"\n# HUSH\n")}, want: "CRON_STORE_URL_FILE has more than one line"},
		{env: []string{"CRON_STORE_URL_FILE=" + fileWith(t, "HUSH")}, want: "CRON_STORE_URL_FILE: "},
		{env: []string{"REDIS_URL_FILE=" + fileWith(t, db)}, want: "REDIS_URL_FILE must start with redis://"},
		{env: []string{"REDIS_URL=redis://:1#HUSH@127.0.0.1"}, want: "%23"},
		{env: []string{"CRON_STORE_URL=" + db, "CRON_STORE_PREFIX=a;b"}, want: "prefix"},
	} {
		t.Run(tc.want, func(t *testing.T) {
			out := start(t, "serve", append(tc.env, trustingClerk())...).exit(1)
			rig.WantText(t, out, tc.want)
			rig.WantNoText(t, out, "HUSH")
		})
	}
}

package machinecli

import (
	"encoding/binary"
	"encoding/json"
	"net/http"
	"os"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecli/internal/local"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func exampleDotenv(t *testing.T) string {
	t.Helper()
	data, err := os.ReadFile("../../.env.example")
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func inUTF16(text string, order binary.AppendByteOrder) string {
	var data []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		data = order.AppendUint16(data, unit)
	}
	return string(data)
}

func TestDotenvIsReadAsPeopleSaveIt(t *testing.T) {
	const password = "a$$B$C_1"
	pem := strings.TrimSpace(sharedClerk().PublicKey())
	settings := "CLERK_JWT_KEY=\"" + pem + "\"\nCRON_MACHINES=mch_a\nPASSWORD=" + password + "\n"
	plain := "# café\n" + settings
	for _, tc := range []struct{ name, file string }{
		{name: "plain", file: plain},
		{name: "CRLF", file: strings.ReplaceAll(plain, "\n", "\r\n")},
		{name: "a byte-order mark", file: "\ufeff" + settings},
		{name: "UTF-16", file: inUTF16("\ufeff"+plain, binary.LittleEndian)},
		{name: "UTF-16, big-endian", file: inUTF16("\ufeff"+plain, binary.BigEndian)},
		{name: "UTF-16 with no mark", file: inUTF16(plain, binary.LittleEndian)},
		{name: "a Latin-1 comment", file: strings.Replace(plain, "é", "\xe9", 1)},
		{name: "export, spaces and comments", file: "  export CLERK_JWT_KEY = '" + pem + "' # it's prod\nCLERK_SECRET_KEY= # none\nCRON_MACHINES = mch_a # not # mch_b\nPASSWORD=\"" + password + "\""},
		{name: "a PEM key without quotes", file: strings.ReplaceAll(plain, `"`, "")},
		{name: "a PEM key with escapes", file: strings.Replace(plain, pem, strings.ReplaceAll(pem, "\n", `\n`), 1)},
		{name: "the example, filled in", file: exampleDotenv(t) + plain},
	} {
		t.Run(tc.name, func(t *testing.T) {
			api := program{dotenv: tc.file, onServe: func(_ *Settings, env environment) {
				if env["PASSWORD"] != password {
					t.Errorf("the service's own code sees %q", env["PASSWORD"])
				}
			}}.start(t, "serve")
			api.await("machines=mch_a ")
			wantStatus(t, http.MethodPost, api.url()+"/cron/report", sharedClerk().Token("mch_a"), http.StatusOK)
		})
	}
}

func TestTheEnvironmentWinsOverDotenv(t *testing.T) {
	program{dotenv: "CRON_MACHINES=mch_a"}.start(t, "serve", trustingClerk(), "CRON_MACHINES=mch_b").await("machines=mch_b ")
}

func TestABadLineIsNamedAndNotShown(t *testing.T) {
	for _, line := range []string{"sk_HUSH!", `A="HUSH`, `A="x" HUSH`, "A B=HUSH", "A=HUSH\xe9", "=HUSH", `A="x" B=HUSH`} {
		for _, commandLine := range []string{"serve", "status"} {
			out := program{dotenv: "# first\nA='two\nlines'\n" + line + "\nB=\"fine\"\n"}.start(t, commandLine).exit(1)
			rig.WantText(t, out, ".env: line 4 ")
			rig.WantNoText(t, out, "HUSH")
		}
	}
}

func TestAnExpansionThatOnlyComposeMakesIsWarnedOf(t *testing.T) {
	out := program{dotenv: "# first\nGINMACHINE_ISSUER=${ISS:-HUSH}\n"}.start(t, "serve").exit(1)
	rig.WantText(t, out, `WARN msg=".env: line 2 has a ${…}`, "GINMACHINE_ISSUER")
	rig.WantNoText(t, out, "HUSH")
}

func TestAnUntouchedExampleWorksAndABlankListAdmitsNoRealMachine(t *testing.T) {
	example := program{dotenv: exampleDotenv(t)}
	example.start(t, "").await("job succeeded")
	program{dotenv: example.dotenv + "CRON_MACHINES=mch_real\n"}.start(t, "dev").await("job succeeded")

	issuer := underLocalIssuer(t)
	example.start(t, "serve", issuer).await("machines=" + local.Scheduler.ID + " ")
	rig.WantText(t, example.start(t, "serve", issuer, trustingClerk()).exit(1), "CRON_MACHINES")
}

func TestLOG_FORMATAppliesToACommandsLastError(t *testing.T) {
	for _, line := range []string{"serve", "status"} {
		if out := (program{dotenv: "LOG_FORMAT=JSON"}).start(t, line).exit(1); !json.Valid([]byte(out)) {
			t.Errorf("%s: got %s", line, out)
		}
	}
}

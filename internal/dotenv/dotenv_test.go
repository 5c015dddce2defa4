package dotenv_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/internal/dotenv"
)

// Each file is shown as its NAME=value pairs. "!N" marks a ${…} on line N that Compose would expand.
func TestAFileIsReadAsComposeReadsItButNotExpanded(t *testing.T) {
	for file, want := range map[string]string{
		`A="C:\keys\clerk.pem"`:          `A=C:\keys\clerk.pem`,
		`A="a\tb\n\\"`:                   "A=a\tb\n\\",
		`A="say \"hi\""`:                 `A=say "hi"`,
		`A='it\'s \n'`:                   `A=it's \n`,
		"A: value\nBARE\nMY-KEY=1\nLAST": "A=value MY-KEY=1",
		"export A = 'x' # it's prod":     "A=x",
		"export=1\nexportA=2":            "export=1 exportA=2",
		"A= # none\nB=#x\nC=x\t# y # z":  "A= B=#x C=x",
		`A=a$$B$C\n`:                     `A=a$$B$C\n`,
		`A="a$$B\$C"`:                    `A=a$$B$C`,
		"A=${X:-y}\nB=\"${X}\"":          "A=${X:-y}!1 B=${X}!2",
		`A='${X}'` + "\n" + `B="\${X}"`:  "A=${X} B=${X}",
		"# ${X}\n\nA='1\n2'\nB=${X}":     "A=1\n2 B=${X}!5",

		"A=-----BEGIN K-----\nab=\n-----END K----- # key\nB=1": "A=-----BEGIN K-----\nab=\n-----END K----- B=1",
		`A=-----BEGIN K-----\nab\n-----END K-----\n`:           "A=-----BEGIN K-----\nab\n-----END K-----\n",
	} {
		variables, err := dotenv.Parse([]byte(file))
		var got []string
		for _, v := range variables {
			text := v.Name + "=" + v.Value
			if v.Unexpanded {
				text += fmt.Sprint("!", v.Line)
			}
			got = append(got, text)
		}
		if err != nil || strings.Join(got, " ") != want {
			t.Errorf("%q: got %q and %v", file, got, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte("export A='x\\''\nB=\"\\0101\" # c\nC"))
	f.Fuzz(func(t *testing.T, file []byte) {
		if _, err := dotenv.Parse(file); err != nil && len(err.Error()) > 100 {
			t.Errorf("the error may show a value: %v", err)
		}
	})
}

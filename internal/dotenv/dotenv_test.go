package dotenv_test

import (
	"maps"
	"slices"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/internal/dotenv"
)

func TestAFileIsReadAsComposeReadsItButNotExpanded(t *testing.T) {
	type values = map[string]string
	for _, tc := range []struct {
		file       string
		want       values
		unexpanded []int // the lines with a ${…} that Compose would expand
	}{
		{file: `A="C:\keys\clerk.pem"`, want: values{"A": `C:\keys\clerk.pem`}},
		{file: `A="a\tb\n\\"`, want: values{"A": "a\tb\n\\"}},
		{file: `A="say \"hi\""`, want: values{"A": `say "hi"`}},
		{file: `A='it\'s \n'`, want: values{"A": `it's \n`}},
		{file: "A: value\nBARE\nMY-KEY=1\nLAST", want: values{"A": "value", "MY-KEY": "1"}},
		{file: "export A = 'x' # it's prod", want: values{"A": "x"}},
		{file: "export=1\nexportA=2", want: values{"export": "1", "exportA": "2"}},
		{file: "A= # none\nB=#x\nC=x\t# y # z", want: values{"A": "", "B": "#x", "C": "x"}},
		{file: `A=a$$B$C\n`, want: values{"A": `a$$B$C\n`}},
		{file: `A="a$$B\$C"`, want: values{"A": `a$$B$C`}},
		{file: "A=${X:-y}\nB=\"${X}\"", want: values{"A": "${X:-y}", "B": "${X}"}, unexpanded: []int{1, 2}},
		{file: `A='${X}'` + "\n" + `B="\${X}"`, want: values{"A": "${X}", "B": "${X}"}},
		{file: "# ${X}\n\nA='1\n2'\nB=${X}", want: values{"A": "1\n2", "B": "${X}"}, unexpanded: []int{5}},
		{file: "A=-----BEGIN K-----\nab=\n-----END K----- # key\nB=1", want: values{"A": "-----BEGIN K-----\nab=\n-----END K-----", "B": "1"}},
		{file: `A=-----BEGIN K-----\nab\n-----END K-----\n`, want: values{"A": "-----BEGIN K-----\nab\n-----END K-----\n"}},
	} {
		variables, err := dotenv.Parse([]byte(tc.file))
		got := values{}
		var unexpanded []int
		for _, v := range variables {
			got[v.Name] = v.Value
			if v.Unexpanded {
				unexpanded = append(unexpanded, v.Line)
			}
		}
		if err != nil || len(variables) != len(tc.want) || !maps.Equal(got, tc.want) || !slices.Equal(unexpanded, tc.unexpanded) {
			t.Errorf("%q: got %+v and %v", tc.file, variables, err)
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

package probe

import (
	"strings"

	"viewmerge/internal/dns/wire"
)

// ParseQuestions reads arguments of the form NAME, NAME/TYPE, or NAME then TYPE.
func ParseQuestions(args []string, defaultType string, apex wire.Name) ([]wire.Question, error) {
	usual, err := wire.ParseType(defaultType)
	if err != nil {
		return nil, err
	}
	var questions []wire.Question
	for _, arg := range args {
		q := wire.Question{Type: usual}
		if slash := strings.LastIndexByte(arg, '/'); slash >= 0 {
			if qtype, err := wire.ParseType(arg[slash+1:]); err == nil {
				arg, q.Type = arg[:slash], qtype
			}
		}
		q.Name, err = wire.ParseTypedName(arg)
		if err != nil {
			return nil, err
		}
		// In the root zone "mx" is a name, so a type there needs its slash or capitals.
		if qtype, err := wire.ParseType(arg); err == nil && questions != nil && (!q.Name.Within(apex) || arg == strings.ToUpper(arg)) {
			questions[len(questions)-1].Type = qtype
		} else {
			questions = append(questions, q)
		}
	}
	return questions, nil
}

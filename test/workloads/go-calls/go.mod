module example.com/go-calls

go 1.20

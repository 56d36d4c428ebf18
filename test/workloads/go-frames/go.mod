module example.com/go-frames

go 1.20

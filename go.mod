module github.com/clique-mesh/clique

go 1.26.0

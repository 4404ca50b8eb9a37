# A target, or a cell of a large one.
string name
GeoPoint position
float64 probability  # that it holds a phone
float64 pod          # the chance that an idle phone there would have been heard by now
Region[] outline

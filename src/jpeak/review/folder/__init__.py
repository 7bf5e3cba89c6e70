"""`jpeak review`: the page on a folder of ECGs, with the decisions kept in a labels.csv."""

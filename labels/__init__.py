"""The notch and slur labels, and the script that pairs them with their ECGs."""

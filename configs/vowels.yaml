# Five labels a vowel, three passes and a separate test track.
# The vowels are synthesised unless --data-dir gives one folder of sound files per class.
dataset: vowels

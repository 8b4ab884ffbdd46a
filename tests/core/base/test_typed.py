import pytest

from napari_msi.core.base.errors import InputError
from napari_msi.core.base.typed import parse_numbers, parse_widths


@pytest.mark.parametrize(
    "text", ["1.5 2", "1.5,2", " [1.5, 2] ", "1,5; 2", "1,5 2,0", "1.5\r\n2\r\n", "1.5\u00a02,"]
)
def test_numbers_as_people_type_them(text):
    assert parse_numbers("peaks", text) == [1.5, 2]


@pytest.mark.parametrize("text", ["1 two", "nan", "1..5"])
def test_other_text_is_refused(text):
    with pytest.raises(InputError, match="peaks is"):
        parse_numbers("peaks", text)


def test_widths():
    assert (parse_widths("128,64"), parse_widths("")) == ((128, 64), None)

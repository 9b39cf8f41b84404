"""The weights of profile `tuned`, a letter each. They are part of format version 1 and never change."""

#: For each kind and context, the weights of the symbols.
SIZE_WEIGHTS = (
    # DC
    "zi92100000000001", "zvnf710000000001", "zytmgc6500000001", "vzrjb30000000001",
    "yzxrlgc840000001", "rzvnf71000000001", "xzzwqkgc80000005", "nvzrjb3000000001",
    "vyzxuoie56000003", "jrzvnf7100000001", "txzzwsnie9000005", "fnvzrjb300000001",
    "svyzyuqkf9750001", "bjrzvnf710000001", "quxzzxsnjf600004", "7fnvzrjb30000001",
    "osvxzyupkgb70005", "3bjrzvnf71000001", "mruxzzwtnkf90008", "17fnvzrjb3000001",
    "kpsvyzyuqlga7004", "03bjrzvnf7100001", "knruxzzxtokf6005", "017fnvzrjb300001",
    "ikpswyzyvrlic944", "003bjrzvnf710001", "fjoqtwyzxuokfa57", "0017fnvzrjb30001",
    "ehlpsvyzyuqkg96f", "0003bjrzvnf71001", "dgjnquwzzxtnjf6d", "00017fnvzrjb3001",
    # Group 0
    "za00000000000001", "zwi1000000000001", "zwk1000000000001", "yzse000000000001",
    "vzui200000000001", "tzxpb00000000001", "szzsg10000000001", "pyzul60000000001",
    "mvzwoc0000000001", "luzxqh2000000001", "jtzztka000000001", "fqxzvma000000001",
    "howzxpf200000001", "fnvzxri900000001", "dmuzzukd30000001", "dkrxzvme60000001",
    "cipwzxpg50000001", "9hovzxri80000001", "8gnuzzule3000001", "9clsyzvng5000001",
    "5ekrxzxqga000001", "5ejpvzytjc000001", "0chouzzvmc800004", "07fmsxzwoh600004",
    "04flqwzxrib20001", "15gipvzysj900001", "00bimtzzume40001", "033elsyzwog60001",
    "028flqwzxqg8000c", "107gipvzysia0001", "000chnuzzvlb7001", "0040gmsyzvnf4004",
    # Group 1
    "z200000000000001", "zl00000000000001", "zs50000000000001", "zwh0000000000001",
    "yzo0000000000001", "wzs8000000000001", "tzvg000000000001", "szym000000000001",
    "pyzq600000000001", "mxzte00000000001", "jvzwj00000000001", "htzyo20000000001",
    "eryzrc0000000001", "doxztf0000000001", "6lwzwj1000000001", "9kuzxo6000000001",
    "7htzzsd000000001", "7gqyzth200000001", "2epwzxm400000001", "0dmvzyqc00000001",
    "08ktyzsg00000001", "08fpwzuh10000001", "03fnvzwl90000001", "00eltzxp90000001",
    "059hsyzse0000001", "009fpxzuk5000001", "026dowzxm8000001", "002ekuzzqd000001",
    "005bityzse000001", "0008gpxzui100001", "3038fowzwl900001", "0000dluzyp900001",
    # Later groups
    "z700000000000001", "zp10000000000001", "zwb0000000000001", "xzj0000000000001",
    "szn4000000000001", "pzt9000000000001", "mzxg000000000001", "iyzl500000000001",
    "duzp800000000001", "9rztd00000000001", "6pzxi20000000001", "1lyzm70000000001",
    "0hvzqa0000000002", "0etzte0000000001", "0crzxj5000000001", "09pyzo9000000001",
    "01juzsa000000001", "00fszue100000001", "00cpzyj300000001", "008mxzm800000001",
    "003ivzqb00000001", "001ftzuf10000001", "001drzxk40000001", "0009oxzo80000001",
    "0002iuzsa0000001", "0001erzve1000001", "0000cpzyj4000001", "00007lxzn8000001",
    "00003jvzrc000001", "00001gtzuf100001", "00001drzxk500001", "00000aoyzo800001",
)  # fmt: skip

#: For places 1 to 7 of the scan, group 1 and the later groups: the weights of the digits, for each size.
DIGIT_WEIGHTS = (
    "zu zvvq zwvtvtrp zxvuwusp",
    "zw zwxu zxwvzxvt xxwvzxvt",
    "zp ztpk zvtrqmkh zxusroli",
    "zp ztpj zvtqpmjg zwtqqmkh",
    "zo ztoh zvspokge zvspolhf",
    "zl zrle zuqmkgda zupmkhdb",
    "zm zrle zuqmkhda zuqnliea",
    "zq zurl zwurroli zxvttpnk",
    "zq zvrl zxussoli zxwutqol",
)
